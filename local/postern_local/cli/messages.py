"""`postern send`, `status` and `history`: messages to citizens."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from postern_local.cli.composing import content, content_options
from postern_local.cli.listing import limit_options, limits
from postern_local.cli.output import Output, when
from postern_local.cli.session import calls_api

if TYPE_CHECKING:
    from postern_local.client import Postern


@click.command()
@click.option("--to", "email", metavar="EMAIL", help="The citizen's address; needs both names.")
@click.option("--first-name")
@click.option("--last-name")
@click.option("--ppsn", help="With --date-of-birth, names the citizen without an address.")
@click.option("--date-of-birth", metavar="YYYY-MM-DD")
@click.option("-s", "--subject", required=True)
@content_options
@click.option(
    "--security",
    "security_level",
    type=click.Choice(["confidential", "public"], case_sensitive=False),
    default="confidential",
    show_default=True,
)
@click.option(
    "--language", type=click.Choice(["en", "ga"], case_sensitive=False), default="en", show_default=True
)
@click.option("--at", "scheduled_at", metavar="TIME", help="Deliver later, as in 2031-03-01T09:00Z.")
@calls_api("servant")
def send(postern: Postern, output: Output, **given: Any) -> None:
    """Send a citizen a message, with files.

    \b
    postern send --ppsn 1234567T --date-of-birth 1985-03-14 \\
        -s "Your application" --text-file letter.txt -a decision.pdf
    """
    if given["email"] is None and given["ppsn"] is None:
        raise click.UsageError("Name the citizen, with --to or with --ppsn.")
    with content(given) as arguments:
        sent = postern.messages.send(**arguments)
    count = len(sent.attachment_ids)
    files = f", with {count} file{'s' * (count > 1)}" if count else ""
    verb = "Scheduled" if given["scheduled_at"] else "Sent"
    output.done(sent, f"{verb} message {sent.message_id} to citizen {sent.recipient_id}{files}.")


@click.command()
@click.option("--to", "recipient_email", metavar="EMAIL", help="Only messages to this address.")
@click.option("--recipient-id", metavar="ID", help="Only messages to this profile.")
@click.option("-s", "--subject", help="Only subjects that hold this text.")
@click.option(
    "--status", type=click.Choice(["delivered", "scheduled", "opened", "failed"], case_sensitive=False)
)
@click.option("--since", "start_date", metavar="DATE", help="A day in UTC, or a time with its zone.")
@click.option("--until", "end_date", metavar="DATE", help="Likewise; the day itself is included.")
@limit_options
@calls_api("servant")
def status(postern: Postern, output: Output, limit: int, everything: bool, **filters: Any) -> None:
    """List messages to citizens, each with its latest event."""
    fetched, shown = limits(limit, everything)
    output.table(
        postern.messages.status(**filters, limit=fetched),
        {
            "MESSAGE": lambda row: row.message_id,
            "SCHEDULED": lambda row: when(row.scheduled_at),
            "LATEST EVENT": lambda row: row.event_type,
            "STATUS": lambda row: row.event_status,
            "CITIZEN": lambda row: row.receiver_full_name,
            "SUBJECT": lambda row: row.subject,
        },
        "No messages found.",
        shown,
    )


@click.command()
@click.argument("message_id")
@calls_api("servant")
def history(postern: Postern, output: Output, message_id: str) -> None:
    """List one message's events, oldest first."""
    output.table(
        postern.messages.history(message_id),
        {
            "TIME": lambda event: when(event.created_at),
            "EVENT": lambda event: event.event_type,
            "STATUS": lambda event: event.event_status,
        },
        "No events yet.",
    )
