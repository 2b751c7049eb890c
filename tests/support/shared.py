"""Public test files and contracts, which live beside the checkout and never in it."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def needs_shared(folder):
    return pytest.mark.skipif(not (SHARED / folder).exists(), reason=f"../shared/{folder} is absent")
