import pytest

from tests.support.api import client_for, data_of, error_of
from tests.support.mail import SUBDOMAIN, chaos, unique

PLACES = {"own": SUBDOMAIN, "sibling": "uat.example.test", "foreign": "qa.other.test"}
USING = {"list", "get", "audit", "create", "enable", "disable", "see members", "read captured"}
CHANGING = USING | {"edit", "delete"}
EVERYTHING = CHANGING | {"add member", "remove member"}
ALLOWED = {
    "admin": {"own": EVERYTHING, "sibling": EVERYTHING, "foreign": EVERYTHING},
    "domain-moderator": {"own": EVERYTHING, "sibling": EVERYTHING},
    "subdomain-moderator": {"own": CHANGING},
    "viewer": {"own": USING},
    "servant": {},
}


@pytest.fixture(scope="module", autouse=True)
def more_domains(module_sandbox):
    with client_for(module_sandbox, "admin") as admin:
        data_of(admin.post("/v1/domains", json={"name": "other.test"}), 201)
        data_of(admin.post("/v1/domains/other.test/subdomains", json={"name": "qa"}), 201)
        data_of(admin.post("/v1/domains/example.test/subdomains", json={"name": PLACES["sibling"]}), 201)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("persona", ALLOWED)
def test_every_role_action_and_place(admin, signed_in, persona, place):
    client, subdomain = signed_in(persona), f"/v1/subdomains/{PLACES[place]}"
    address = f"/v1/chaos-addresses/{chaos(admin, enabled=False, subdomain=PLACES[place])['id']}"
    leaver = data_of(admin.post(f"{subdomain}/members", json={"userId": unique(), "role": "viewer"}))
    replies = {
        "list": client.get(f"{subdomain}/chaos-addresses"),
        "get": client.get(address),
        "audit": client.get(f"{address}/audit"),
        "create": client.post(f"{subdomain}/chaos-addresses", json={"localPart": unique(), "smtpCode": 550}),
        "enable": client.post(f"{address}/enable"),
        "disable": client.post(f"{address}/disable"),
        "edit": client.patch(address, json={"smtpCode": 451}),
        "delete": client.delete(address),
        "see members": client.get(f"{subdomain}/members"),
        "add member": client.post(f"{subdomain}/members", json={"userId": unique(), "role": "moderator"}),
        "remove member": client.delete(f"{subdomain}/members/{leaver['userId']}"),
        "read captured": client.get(f"/v1/mailboxes/{PLACES[place]}/messages"),
    }
    allowed = ALLOWED[persona].get(place, set())
    outcomes = {action: reply.is_success or reply.status_code for action, reply in replies.items()}
    assert outcomes == {action: action in allowed or 403 for action in EVERYTHING}


@pytest.mark.parametrize(
    ("persona", "statuses"),
    [
        ("admin", [201, 201, 201, 201]),
        ("domain-moderator", [403, 403, 201, 403]),
        ("subdomain-moderator", [403, 403, 403, 403]),
        ("viewer", [403, 403, 403, 403]),
    ],
)
def test_who_adds_domains_moderators_and_subdomains(signed_in, persona, statuses):
    client = signed_in(persona)
    replies = [
        client.post("/v1/domains", json={"name": f"{unique()}.test"}),
        client.post("/v1/domains/example.test/members", json={"userId": unique()}),
        client.post("/v1/domains/example.test/subdomains", json={"name": unique()}),
        client.post("/v1/domains/other.test/subdomains", json={"name": unique()}),
    ]
    assert [reply.status_code for reply in replies] == statuses


def test_lists_show_only_where_the_caller_has_a_role(signed_in):
    viewer = signed_in("viewer")
    assert [(one["name"], one["role"]) for one in data_of(viewer.get("/v1/domains"))] == [
        ("example.test", None)
    ]
    for path in ("/v1/subdomains", "/v1/domains/example.test/subdomains"):
        assert [(one["name"], one["role"]) for one in data_of(viewer.get(path))] == [(SUBDOMAIN, "viewer")]
    error_of(viewer.get("/v1/domains/other.test/subdomains"), 403, "forbidden")
    assert data_of(viewer.get("/v1/me"))["roles"] == {SUBDOMAIN: "viewer"}
    assert data_of(signed_in("no-org").get("/v1/domains")) == []


def test_a_role_holds_from_the_next_request_until_it_is_removed(admin, signed_in):
    user_id, members = "auth0|Ab/1", f"/v1/subdomains/{SUBDOMAIN}/members"
    user = signed_in("no-org", sub=user_id)
    data_of(admin.post(members, json={"userId": user_id, "role": "Viewer"}), 201)
    assert data_of(user.get(f"/v1/subdomains/{SUBDOMAIN.upper()}"))["role"] == "viewer"
    data_of(admin.delete(f"{members}/auth0%7CAb%2F1"))
    error_of(user.get(f"/v1/subdomains/{SUBDOMAIN}"), 403, "forbidden")
    error_of(admin.delete(f"{members}/auth0%7CAb%2F1"), 404, "not_found")


def test_names_are_unique_and_subdomains_stay_under_their_parent(admin):
    for name in (" EXAMPLE.test. ", SUBDOMAIN):
        error_of(admin.post("/v1/domains", json={"name": name}), 409, "conflict")
    subdomains = "/v1/domains/example.test/subdomains"
    error_of(admin.post(subdomains, json={"name": "QA"}), 409, "conflict")
    for name in ("qa.notexample.test", "example.test", "a b"):
        error_of(admin.post(subdomains, json={"name": name}), 400, "validation_error")
    error_of(admin.post(f"/v1/domains/{SUBDOMAIN}/subdomains", json={"name": "x"}), 404, "not_found")
    error_of(admin.get("/v1/subdomains/example.test/chaos-addresses"), 404, "not_found")
