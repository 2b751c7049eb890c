import json
import shlex
from pathlib import Path
from typing import Any, Literal

import click

from postern_local.cli.waiting import stop_signal
from postern_local.running import announced

PORT = click.IntRange(0, 65535)


@click.command()
@click.option(
    "--port", type=PORT, default=8080, show_default=True, help="The API's port; 0 picks a free one."
)
@click.option(
    "--smtp-port", type=PORT, default=2525, show_default=True, help="The SMTP port; 0 picks a free one."
)
@click.option("--host", default="127.0.0.1", show_default=True, help="The address that those two listen on.")
@click.option(
    "--data", type=click.Path(file_okay=False, path_type=Path), help="Keep everything in this folder."
)
@click.option(
    "--inbound",
    type=click.Choice(["smtp", "ses"], case_sensitive=False),
    default="smtp",
    show_default=True,
    help="Refuse mail live, or take it as SES does and refuse by report.",
)
@click.option(
    "--ready-file",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write the addresses and tokens here, as JSON, once all is accepting.",
)
def up(
    port: int,
    smtp_port: int,
    host: str,
    data: Path | None,
    inbound: Literal["smtp", "ses"],
    ready_file: Path | None,
) -> None:
    """Run the sandbox: the real handlers, with no AWS account."""
    with stop_signal() as stopped:
        from postern.settings import SettingsError
        from postern_local.sandbox.cloud import DataFolderError
        from postern_local.sandbox.http import CannotListen
        from postern_local.sandbox.sandbox import Sandbox

        try:
            if ready_file:
                ready_file.unlink(missing_ok=True)
            with Sandbox(host, port, smtp_port, data, inbound) as sandbox:
                click.echo(_greeting(sandbox.describe(), data))
                with announced(sandbox.describe(), ready_file):
                    stopped.wait()
        except CannotListen as error:
            raise click.ClickException(f"{error} Choose another with --port or --smtp-port.") from None
        except (SettingsError, DataFolderError, OSError) as error:
            raise click.ClickException(str(error)) from None
    click.echo("Stopped.")


def _greeting(ready: dict[str, Any], data: Path | None) -> str:
    message = {
        "subject": "Your application",
        "plainTextBody": "A decision has been made.",
        "securityLevel": "public",
        "language": "en",
        "recipient": {"email": "aoife.murphy@example.com", "firstName": "Aoife", "lastName": "Murphy"},
    }
    curl = [
        *("curl", "-sS", f"{ready['api']}/v1/messages"),
        *("-H", f"Authorization: Bearer {ready['tokens']['servant']}"),
        *("-H", "Content-Type: application/json", "-d", json.dumps(message)),
    ]
    keeping = f"Its data is in {data}." if data else "It keeps nothing when it stops."
    return f"""Postern's sandbox is ready. {keeping}

  API        {ready["api"]}  (described at /openapi.json)
  Console    {ready["api"]}/console
  SMTP       {ready["smtp"]["host"]}:{ready["smtp"]["port"]}  (try support@example.test)
  Stand-ins  {ready["standIns"]}  (/citizens, /faults, /events)

Send a sample citizen a message:

{shlex.join(curl)}

Logs follow. Ctrl-C stops it."""
