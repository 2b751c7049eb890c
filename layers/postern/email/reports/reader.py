"""Deciding what kind of report a mail is."""

import re

from ..loops import is_marked_auto_reply
from ..types import ParsedMail
from .types import Report, ReportedRecipient


def read_report(mail: ParsedMail, *, envelope_sender: str | None = None) -> Report:
    ids = tuple(filter(None, (mail.in_reply_to, *mail.references)))
    for part in mail.attachments:
        if part.content_type == "message/feedback-report":
            return Report("complaint", (), ids)
        if part.content_type == "message/delivery-status":
            found = re.findall(r"(?i)final-recipient:.*;\s*(\S+)", part.content.decode(errors="replace"))
            return Report("bounce", tuple(ReportedRecipient(a.lower(), "failed") for a in found), ids)
    return Report("auto-reply", (), ids) if is_marked_auto_reply(mail) else Report("mail")
