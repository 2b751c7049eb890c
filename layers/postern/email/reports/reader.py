"""Deciding what kind of report a mail is. Who sent it decides first: anyone can quote a bounce."""

from enum import IntEnum

from ..loops import is_automatic, is_marked_auto_reply
from ..types import ParsedMail
from . import prose, standard, wording
from .contents import STATUS_TYPES, Contents, parent_ids
from .scanning import ADDRESS, MAX_RECIPIENTS
from .types import Report, ReportedRecipient


class _Origin(IntEnum):
    PERSON = 0
    PROGRAM = 1
    POSTMASTER = 2
    MAIL_SERVER = 3


def read_report(mail: ParsedMail, *, envelope_sender: str | None = None) -> Report:
    """`envelope_sender` is "" for the null sender. Where it is None, Return-Path stands in for it."""
    subject = mail.subject[:500]
    if _is_complaint(mail, subject):
        return Report("complaint", (), Contents.of(mail).original_ids(mail))
    origin = _origin(mail, subject, envelope_sender)
    if origin > _Origin.PERSON:
        contents = Contents.of(mail)
        if _is_bounce(mail, subject, origin, contents):
            recipients = {recipient.address: recipient for recipient in _recipients(mail, subject, contents)}
            return Report("bounce", tuple(recipients.values())[:MAX_RECIPIENTS], contents.original_ids(mail))
    if is_marked_auto_reply(mail) or wording.AUTO_REPLY_SUBJECT.match(subject):
        return Report("auto-reply", (), parent_ids(mail))
    return Report("mail")


def _has_part(mail: ParsedMail, *types: str) -> bool:
    return any(file.content_type in types for file in mail.attachments)


def _is_complaint(mail: ParsedMail, subject: str) -> bool:
    if _has_part(mail, "message/feedback-report"):
        return mail.content_type == "multipart/report" or not wording.FORWARD_SUBJECT.match(subject)
    # Microsoft's junk mail reports are a bare copy of the mail, under this subject.
    return subject.lower().startswith("complaint about message from ") and mail.depth > 1 - _has_part(
        mail, "message/rfc822"
    )


def _origin(mail: ParsedMail, subject: str, envelope_sender: str | None) -> _Origin:
    if mail.content_type == "multipart/report" and _has_part(mail, *STATUS_TYPES):
        return _Origin.MAIL_SERVER
    if envelope_sender is None:
        envelope_sender = mail.header("return-path")
    is_null = envelope_sender is not None and envelope_sender.strip("<> ").lower() in ("", "mailer-daemon")
    local_part = mail.sender.address[:200].partition("@")[0] if mail.sender else ""
    names = f"{local_part}\n{mail.sender.name[:200]}" if mail.sender else (mail.header("from") or "")[:200]
    if not is_null and wording.FORWARD_SUBJECT.match(subject):
        return _Origin.PERSON
    if wording.DAEMON.search(names):
        return _Origin.MAIL_SERVER
    if wording.AUTO_REPLY_SUBJECT.match(subject):
        return _Origin.PERSON
    if wording.ADMINISTRATOR.search(names):
        return _Origin.MAIL_SERVER if is_null else _Origin.POSTMASTER
    if is_null or mail.header("x-failed-recipients"):
        return _Origin.POSTMASTER
    if wording.BOUNCE_SUBJECT.search(subject) and (is_automatic(mail) or wording.ROBOT.search(local_part)):
        return _Origin.PROGRAM
    return _Origin.PERSON


def _is_bounce(mail: ParsedMail, subject: str, origin: _Origin, contents: Contents) -> bool:
    if contents.status_fields:
        return True
    in_subject = bool(wording.BOUNCE_SUBJECT.search(subject))
    in_text = bool(wording.BOUNCE_TEXT.search(contents.notice))
    if origin is _Origin.PROGRAM:
        return in_text and not wording.REPLY_SUBJECT.match(subject)
    return in_subject or in_text or origin is _Origin.MAIL_SERVER


def _recipients(mail: ParsedMail, subject: str, contents: Contents) -> list[ReportedRecipient]:
    for text in (contents.status_fields, contents.notice):
        if found := list(standard.read_fields(text)):
            return found
    own = {entry.address.lower() for entry in (*mail.to, mail.sender) if entry}
    addresses = (
        ADDRESS.findall(",".join(mail.all_headers("x-failed-recipients")).lower())
        or prose.addresses_in(contents.notice, own)
        or _only(contents.addressees())
        or prose.addresses_in(contents.notice, set())
    )
    return prose.describe(addresses[: 3 * MAX_RECIPIENTS], contents.notice, subject)


def _only(addresses: list[str]) -> list[str]:
    """With several addressees and none named, blaming any of them would be a guess."""
    return addresses if len(set(addresses)) == 1 else []
