"""The `postern` command. Each command imports what it needs when it runs, so `--help` stays quick."""

import click

from postern import __version__
from postern_local.cli.inspect import inspect
from postern_local.cli.up import up


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="postern")
def main() -> None:
    """One door for a public body's messages. Start with `postern demo` or `postern up`."""


for command in (up, inspect):
    main.add_command(command)
