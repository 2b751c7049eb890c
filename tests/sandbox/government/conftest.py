import pytest

from tests.sandbox.government.harness import running


@pytest.fixture
def site():
    with running() as site:
        yield site
