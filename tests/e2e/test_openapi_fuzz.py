"""Schemathesis, seeded, against the sandbox's own OpenAPI document."""

import httpx
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from postern.site.catalogue import ALL_ROUTES
from tests.support.api import client_for, data_of
from tests.support.mail import SUBDOMAIN, chaos, compose, only, post

ROUTES = [route for route in ALL_ROUTES if route.documented]
CHECKS = [not_a_server_error, status_code_conformance, response_schema_conformance]
EXAMPLES = 15


@pytest.fixture(scope="module")
def schema(module_sandbox):
    return schemathesis.openapi.from_dict(httpx.get(f"{module_sandbox.api_url}/openapi.json").json())


@pytest.fixture(scope="module")
def existing(module_sandbox):
    """Real path parameters, without which nearly every request would stop at a 404."""
    with client_for(module_sandbox, "admin") as admin:
        data_of(admin.post("/v1/mailboxes/support/members", json={"userId": "admin"}))
        post(module_sandbox, compose("fuzz", files={"a.pdf": b"a"}))
        found = {"messageId": only(admin, "fuzz")["id"], "chaosId": chaos(admin)["id"]}
    return found | {"mailboxId": "support", "attachment": "0"}


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: f"{route.method} {route.path}")
def test_no_server_error_and_no_undocumented_answer(sandbox, schema, existing, route):
    operation = schema.find_operation_by_id(route.operation_id)
    known = existing | {"name": SUBDOMAIN if route.path.startswith("/v1/subdomains") else "example.test"}
    headers = {"Authorization": f"Bearer {sandbox.tokens['admin']}"}
    takes_input = {"body", "query"} & route.annotations.keys()
    modes = list(schemathesis.GenerationMode) if takes_input else [schemathesis.GenerationMode.POSITIVE]

    @settings(
        max_examples=EXAMPLES if takes_input else 5,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    @given(st.one_of(operation.as_strategy(generation_mode=mode) for mode in modes), st.integers(0, 3))
    def fuzz(case, roll):
        if roll < 3:
            case.path_parameters = {
                name: known.get(name, value) for name, value in case.path_parameters.items()
            }
        case.call_and_validate(base_url=sandbox.api_url, headers=headers, checks=CHECKS)

    fuzz()
