"""Picking addresses and status codes out of a server's text."""

import re

ADDRESS = re.compile(
    r"""(?<![\w.+=%$&~/#-])(?:"[^"@\n]{1,64}"|\w[\w.'+=%$&~/#-]{0,127}+)@[\w-]{1,63}+(?:\.[\w-]{1,63}+){0,9}""",
    re.ASCII,
)
# Not a piece of an IP address or a version number.
_STATUS = re.compile(r"(?<![\w.])[245]\.[0-7]\.\d{1,3}(?!\w|\.\d)", re.ASCII)
_MAX_DIAGNOSTIC = 1000
MAX_RECIPIENTS = 1000


def status_in(text: str, classes: str = "245") -> str | None:
    return next((code for code in _STATUS.findall(text) if code[0] in classes), None)


def as_diagnostic(text: str) -> str | None:
    return " ".join(text[: 2 * _MAX_DIAGNOSTIC].split())[:_MAX_DIAGNOSTIC] or None
