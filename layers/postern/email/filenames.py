"""A sender's file name, made fit for a disk or a Content-Disposition header."""

import re
import unicodedata

_MAX_BYTES = 255
_RESERVED = re.compile(r'[<>:"|?*]')
_WINDOWS_DEVICE = re.compile(r"(?:con|prn|aux|nul|com\d|lpt\d) *(?:\.|$)", re.IGNORECASE)
# Controls, format characters (which can reverse an extension on screen), surrogates and line separators.
_INVISIBLE = ("Cc", "Cf", "Cs", "Zl", "Zp")


def safe_filename(name: str | None) -> str:
    """Never empty, with no path, control character or leading dot, and at most 255 bytes."""
    base = (name or "").replace("\\", "/").rstrip("/").rpartition("/")[2]
    base = "".join(character for character in base if unicodedata.category(character) not in _INVISIBLE)
    base = _RESERVED.sub("_", base).strip(". ")
    if len(base.encode()) >= _MAX_BYTES:
        stem, dot, extension = base.rpartition(".")
        stem, suffix = (stem, dot + extension) if stem and len(extension) <= 16 else (base, "")
        room = _MAX_BYTES - len(suffix.encode()) - 1
        base = stem.encode()[:room].decode(errors="ignore").rstrip(". ") + suffix
    return f"_{base}" if _WINDOWS_DEVICE.match(base) else base or "attachment"
