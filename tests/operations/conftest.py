from functools import cache

import pytest
from botocore.loaders import create_loader

from tests.operations.stack import dead_letter_urls, deploy

# Each command makes a session of its own, which would read the service models again.
shared_loader = cache(create_loader)


@pytest.fixture
def stack(sandbox, monkeypatch):
    """The sandbox as the stack `Postern`, with no dead letters."""
    monkeypatch.setattr("postern_local.operations.dead_letters.POLL_SECONDS", 0)
    monkeypatch.setattr("botocore.session.create_loader", shared_loader)
    deploy(sandbox)
    for url in dead_letter_urls(sandbox).values():
        sandbox.aws.client("sqs").purge_queue(QueueUrl=url)
    return sandbox
