"""Mail as a person reads it in a terminal."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from postern_local.cli.output import say, say_fields, when

if TYPE_CHECKING:
    from postern.mailboxes.messages import Message, Recipient, Summary


def columns(folder: str | None) -> dict[str, Callable[[Summary], object]]:
    return {
        "ID": lambda row: row.id,
        "TIME": lambda row: when(row.created_at),
        "STATE": _state,
        "TO" if folder == "sent" else "FROM": _first_recipient
        if folder == "sent"
        else lambda row: row.sender,
        "SUBJECT": lambda row: row.subject,
    }


def say_message(message: Message) -> None:
    say_fields(_fields(message))
    # Indented, so that a body cannot forge fields or a next message.
    lines = (message.text or "(no plain text)").replace("\r\n", "\n").rstrip().split("\n")
    say("\n".join(["", *(f"    {line}".rstrip(" ") for line in lines)]))


def _state(message: Summary) -> str:
    if message.folder == "sent":
        return ", ".join(sorted({one.status for one in message.recipients if one.status}))
    state = "acked" if message.acked_at else "read" if message.read_at else "unread"
    return f"{state}, urgent" if message.importance == "high" else state


def _first_recipient(message: Summary) -> str:
    first, *others = message.recipients
    return f"{first.address} +{len(others)}" if others else first.address


def _fields(message: Message) -> Iterator[tuple[str, object]]:
    yield "Id", message.id
    # The address comes first: a name can be made to look like one.
    yield "From", f"{message.sender or 'nobody'}" + (f" ({message.from_name})" if message.from_name else "")
    yield "Reply to", ", ".join(message.reply_to)
    for recipient in message.recipients:
        yield recipient.kind.title(), _fate(recipient) if message.folder == "sent" else recipient.address
    yield "Time", when(message.created_at)
    yield "Subject", message.subject
    yield "State", f"{message.folder}: {_state(message)}"
    yield "Held for", message.metadata.quarantine_reason
    for file in message.attachments:
        yield "File", f"{file.filename or '(no name)'} ({file.content_type}, {file.size_bytes:,} bytes)"


def _fate(recipient: Recipient) -> str:
    attempts = recipient.attempts or 0
    reply = " ".join(
        str(part) for part in (recipient.smtp_code, recipient.enhanced_code, recipient.detail) if part
    )
    facts = (recipient.status, f"{attempts} attempts" if attempts > 1 else None, reply)
    return f"{recipient.address} ({', '.join(filter(None, facts))})"
