import tempfile
from pathlib import Path


def write_atomically(path: Path, content: bytes) -> None:
    """Readers see all of the file or none of it, and only its owner can read it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
        draft.write(content)
    Path(draft.name).replace(path)
