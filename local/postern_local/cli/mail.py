"""`postern mail`: reading and sending a mailbox's mail."""

from __future__ import annotations

import base64
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from postern_local.cli import mailboxes
from postern_local.cli.composing import content, content_options
from postern_local.cli.listing import limit_options, limits
from postern_local.cli.mail_view import columns, say_message
from postern_local.cli.output import Output, say, say_json, writing
from postern_local.cli.session import calls_api, options

if TYPE_CHECKING:
    from postern_local.client import Postern

as_member = calls_api("servant", "admin")
one_message = options(click.argument("mailbox"), click.argument("message_id"))
sending_options = options(
    click.option("--to", metavar="ADDRESS", multiple=True, help="May be repeated, as may --cc and --bcc."),
    click.option("--cc", metavar="ADDRESS", multiple=True),
    click.option("--bcc", metavar="ADDRESS", multiple=True),
    click.option("-s", "--subject"),
    content_options,
    click.option("--automatic", is_flag=True, help="Software decided to send this, so guard against loops."),
)


@click.group(commands=list(mailboxes.COMMANDS))
def mail() -> None:
    """Read and send mail, and manage mailboxes."""


@mail.command("list")
@click.argument("mailbox")
@click.option("--folder", type=click.Choice(["inbox", "sent", "quarantine"], case_sensitive=False))
@click.option("--unread", is_flag=True, help="Only unread mail.")
@click.option("--scope", metavar="TAG", help="Only mail to mailbox+TAG@domain.")
@limit_options
@as_member
def list_mail(postern: Postern, output: Output, limit: int, everything: bool, **given: Any) -> None:
    """List a mailbox's mail, newest first."""
    fetched, shown = limits(limit, everything)
    output.table(postern.mail.messages(**given, limit=fetched), columns(given["folder"]), "No mail.", shown)


@mail.command()
@one_message
@as_member
def show(postern: Postern, output: Output, mailbox: str, message_id: str) -> None:
    """Show a message, and each recipient's fate. It stays unread."""
    message = postern.mail.get(mailbox, message_id)
    if output.as_json:
        say_json(message.to_json())
    else:
        say_message(message)


@mail.command()
@one_message
@as_member
def thread(postern: Postern, output: Output, mailbox: str, message_id: str) -> None:
    """Show the conversation that a message is part of."""
    messages = [postern.mail.get(mailbox, one.id) for one in postern.mail.thread(mailbox, message_id)]
    if output.as_json:
        say_json([message.to_json() for message in messages])
        return
    for number, message in enumerate(messages, 1):
        say("\n" * (number > 1) + f"Message {number} of {len(messages)}", bold=True)
        say_message(message)


@mail.command()
@click.argument("mailbox")
@sending_options
@as_member
def send(postern: Postern, output: Output, **given: Any) -> None:
    """Send a mail from a mailbox."""
    _queue(postern, output, given)


@mail.command()
@click.argument("mailbox")
@click.argument("in_reply_to", metavar="MESSAGE_ID")
@sending_options
@as_member
def reply(postern: Postern, output: Output, **given: Any) -> None:
    """Reply to a message. By default the reply goes to its author, under its subject."""
    _queue(postern, output, given)


@mail.command()
@one_message
@as_member
def raw(postern: Postern, output: Output, mailbox: str, message_id: str) -> None:
    """Print a message's source.

    A file or a pipe gets it byte for byte. A terminal gets control characters as escapes.
    """
    source = postern.mail.raw(mailbox, message_id)
    if output.as_json:
        say_json({"id": message_id, "base64": base64.b64encode(source).decode()})
    elif sys.stdout.isatty():
        say(source.decode(errors="backslashreplace").replace("\r\n", "\n"))
    else:
        with writing():
            click.echo(source, nl=False)


@mail.command()
@one_message
@click.option("--into", type=click.Path(file_okay=False, path_type=Path), default=".", help="[default: here]")
@as_member
def save(postern: Postern, output: Output, mailbox: str, message_id: str, into: Path) -> None:
    """Save a message's attachments. No file is ever overwritten."""
    from postern_local.cli.saving import save_new
    from postern_local.client.errors import BAD_INPUT, ClientError

    saved = []
    for position, file in enumerate(postern.mail.get(mailbox, message_id).attachments):
        try:
            path = save_new(into, file.filename, postern.mail.attachment(mailbox, message_id, position))
        except OSError as error:
            raise ClientError(BAD_INPUT, f"Cannot write in {into}: {error.strerror}.") from None
        saved.append(file.to_json() | {"path": str(path)})
    if output.as_json:
        say_json(saved)
    else:
        say("\n".join(f"Saved {file['path']}" for file in saved) or "It has no attachments.")


@mail.command()
@one_message
@click.option("--undo", is_flag=True, help="Mark it unread.")
@as_member
def read(postern: Postern, output: Output, mailbox: str, message_id: str, undo: bool) -> None:
    """Mark a message read."""
    message = postern.mail.mark_read(mailbox, message_id, read=not undo)
    output.done(message, f"{message.id} is {'unread' if undo else 'read'}.")


@mail.command()
@one_message
@as_member
def ack(postern: Postern, output: Output, mailbox: str, message_id: str) -> None:
    """Mark a message dealt with."""
    message = postern.mail.ack(mailbox, message_id)
    output.done(message, f"{message.id} is dealt with.")


@mail.command()
@one_message
@as_member
def release(postern: Postern, output: Output, mailbox: str, message_id: str) -> None:
    """Move a message from quarantine to the inbox."""
    message = postern.mail.release(mailbox, message_id)
    output.done(message, f"{message.id} is in the inbox.")


def _queue(postern: Postern, output: Output, given: dict[str, Any]) -> None:
    with content(given) as arguments:
        message = postern.mail.send(**arguments)
    recipients = ", ".join(one.address for one in message.recipients)
    follow = f"postern mail show {message.mailbox_id} {message.id}"
    output.done(message, f"Queued for {recipients}. Follow it with:\n  {follow}")
