"""The console's files, read once and named by their content."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

STATIC = Path(__file__).with_name("static")
MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


def fingerprint(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@dataclass(frozen=True)
class Files:
    contents: dict[str, bytes]
    release: str
    """Changes with any file. It is part of their URLs, so browsers keep them and never mix two releases."""

    @classmethod
    def read(cls) -> "Files":
        contents = {
            path.relative_to(STATIC).as_posix(): path.read_bytes()
            for path in sorted(STATIC.rglob("*"))
            if path.suffix in MEDIA_TYPES
        }
        return cls(
            contents,
            fingerprint(
                b"\0".join(part for name, content in contents.items() for part in (name.encode(), content))
            ),
        )
