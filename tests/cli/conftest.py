import json
import shlex

import pytest
from click.testing import CliRunner

from postern_local.cli import main
from postern_local.running import announced, sandbox_process


@pytest.fixture(scope="session")
def ready():
    """In another process: a sandbox in this one would print its metrics into the commands' output."""
    with sandbox_process() as running:
        yield running.ready


class Terminal:
    def __call__(self, line, *more, exits=0, **options):
        result = CliRunner().invoke(main, [*shlex.split(line), *more], catch_exceptions=False, **options)
        assert result.exit_code == exits, result.output
        return result

    def json(self, line, *more, **options):
        return json.loads(self(line, *more, "--json", **options).stdout)


@pytest.fixture
def run(ready, tmp_path, monkeypatch):
    """Runs a command in an empty folder, with the sandbox there to be found."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    with announced(ready, None):
        yield Terminal()
