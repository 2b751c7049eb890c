import random
import smtplib
import statistics
from contextlib import ExitStack, closing

from postern.email.parse import parse
from postern_local.running import sandbox_process
from tests.benchmarks.figures import Figure, milliseconds
from tests.benchmarks.load import Http, mails_per_second, plain_mail
from tests.support.mail import SUPPORT, compose

SAMPLES = 100


def holding(stack, mails):
    """A sandbox with that many mails in one inbox, as the two things to time."""
    ready = stack.enter_context(sandbox_process()).ready
    address = ready["smtp"]["host"], ready["smtp"]["port"]
    mails_per_second(address, SUPPORT, mails)
    smtp = stack.enter_context(closing(smtplib.SMTP(*address, local_hostname="bench.example.org")))
    api = stack.enter_context(closing(Http(ready)))
    return {
        "Receiving": lambda: smtp.sendmail("a@example.org", [SUPPORT], plain_mail(SUPPORT)),
        "Listing": lambda: api.call("GET", "/v1/mailboxes/support/messages"),
    }


def ratio(small, large, samples):
    """Timed in turn, so that a noisy moment falls on both."""
    times = [(milliseconds(small), milliseconds(large)) for _ in range(samples)]
    return statistics.median(pair[1] for pair in times) / statistics.median(pair[0] for pair in times)


def mail_of(megabytes):
    return compose("Large", files={"a.pdf": random.Random(0).randbytes(megabytes * 730_000)})


def measure():
    with ExitStack() as stack:
        small, large = holding(stack, 1000), holding(stack, 10_000)
        for work in small:
            cost = ratio(small[work], large[work], SAMPLES)
            yield Figure(f"{work} at 10,000 stored mails, against 1,000", cost, "x", "<= 1.5")
    four, forty = mail_of(4), mail_of(40)
    per_byte = ratio(lambda: parse(four), lambda: parse(forty), 7) * len(four) / len(forty)
    yield Figure("Parse time per byte at 40 MB, against 4 MB", per_byte, "x", "<= 1.5")
