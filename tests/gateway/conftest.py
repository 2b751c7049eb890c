import pytest

from tests.support.contracts import violations
from tests.support.shared import SHARED


@pytest.fixture(autouse=True)
def every_exchange_keeps_the_contracts(sandbox):
    """test_contracts.py says so when the contracts are absent."""
    yield
    if (SHARED / "contracts").exists():
        assert [
            problem for exchange in list(sandbox.government.requests) for problem in violations(exchange)
        ] == []
