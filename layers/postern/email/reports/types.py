"""What a report says."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["mail", "bounce", "complaint", "auto-reply"]
Action = Literal["failed", "delayed", "delivered"]


@dataclass(frozen=True)
class ReportedRecipient:
    address: str
    """In lower case."""
    action: Action
    status: str | None = None
    """An enhanced status code such as 5.1.1, only if the report states one."""
    diagnostic: str | None = None
    original: str | None = None
    """The address that the sender used, where forwarding changed it."""


@dataclass(frozen=True)
class Report:
    kind: Kind
    recipients: tuple[ReportedRecipient, ...] = ()
    original_message_ids: tuple[str, ...] = ()
    """Candidates for the id of the mail reported on, the likeliest first."""
