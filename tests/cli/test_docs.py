import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from postern_local.cli.demo import WHAT_NEXT
from postern_local.cli.exits import Exit

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("page", "example"), [("testing.md", "test_receipts.py"), ("command-line.md", "send_letter.py")]
)
def test_a_page_shows_its_example_as_it_is(page, example):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)
    assert blocks == [(DOCS / "examples" / example).read_text("utf-8")]


def test_the_clients_example_runs(run, ready):
    Path("decision.pdf").write_bytes(b"%PDF")
    environment = os.environ | {"POSTERN_URL": ready["api"], "POSTERN_TOKEN": ready["tokens"]["servant"]}
    output = subprocess.check_output([sys.executable, DOCS / "examples/send_letter.py"], env=environment)
    assert output.startswith(b"message_create successful\n")


def test_every_exit_code_is_documented():
    documented = re.findall(r"^\| (\d+) \|", (DOCS / "command-line.md").read_text("utf-8"), re.MULTILINE)
    assert list(map(int, documented)) == [0, *Exit]


def test_what_the_demo_suggests_works(run):
    up, *suggestions = re.findall(r"^ +postern (.*)", WHAT_NEXT, re.MULTILINE)
    assert (up, len(suggestions)) == ("up", 5)
    for line in suggestions:
        assert run(line).stdout
