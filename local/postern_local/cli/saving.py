"""Writing a sender's file to disk."""

from itertools import count
from pathlib import Path

from postern.email.filenames import safe_filename

# Leaves room for a number within a file system's 255 bytes.
MAX_STEM_BYTES = 220


def save_new(folder: Path, filename: str | None, content: bytes) -> Path:
    """Inside the folder whatever the name, and never over a file or through a link that is there."""
    folder.mkdir(parents=True, exist_ok=True)
    # A leading dash would turn the file into an option for `rm *`.
    first = path = folder / safe_filename(safe_filename(filename).lstrip("-"))
    numbers = count(2)
    while True:
        try:
            file = path.open("xb")
            break
        except FileExistsError:
            stem = first.stem.encode()[:MAX_STEM_BYTES].decode(errors="ignore")
            path = folder / safe_filename(f"{stem} ({next(numbers)}){first.suffix}")
    try:
        with file:
            file.write(content)
    except OSError:
        path.unlink()
        raise
    return path
