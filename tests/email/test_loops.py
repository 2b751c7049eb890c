import pytest

from postern.email.loops import hop_count, is_automatic
from postern.email.parse import parse
from tests.email.samples import mail


@pytest.mark.parametrize(
    ("field", "automatic"),
    [
        ("Auto-Submitted: Auto-Generated; by=cron", True),
        ("Precedence: Bulk", True),
        ("List-Id: <news.example.test>", True),
        ("X-Autoreply: yes", True),
        ("X-Auto-Response-Suppress: DR, OOF", True),
        ("Auto-Submitted: (typed) No", False),
        ("Precedence: first-class", False),
        ("X-Auto-Response-Suppress: DR, RN", False),
        ("Subject: auto-generated", False),
    ],
)
def test_is_automatic(field, automatic):
    assert is_automatic(parse(mail(field))) is automatic


def test_hops_are_the_mails_own_received_fields():
    raw = mail("Received: a\r\n b", "RECEIVED: c", "Received-SPF: pass", body="Received: d")
    assert hop_count(parse(raw)) == 2
