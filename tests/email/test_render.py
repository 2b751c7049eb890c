import email
import email.policy
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from postern.email.parse import parse
from postern.email.render import Draft, render
from postern.email.types import Address, Attachment

DRAFT = Draft(
    Address("desk@example.test"),
    [Address("ann@far.test")],
    [],
    "Hi",
    "Hello\n",
    None,
    "1@example.test",
    datetime(2024, 1, 1, tzinfo=UTC),
)
characters = st.characters(exclude_categories=("Cc", "Cs", "Zl", "Zp"), exclude_characters="\ufeff")
awkward = st.sampled_from(
    [" ", "\t", '"', "\\", ",", ";", "<", "(", ".", "--", "=?utf-8?q?a?=", "x" * 600, "é" * 50]
)
lines = st.lists(st.text(characters, max_size=8) | awkward, max_size=6).map("".join)
bodies = st.lists(lines, max_size=4).map("\n".join)
addresses = st.builds(Address, st.sampled_from(["a@x.test", "o'b+c@y.test", '"a, b"@x.test']), lines)
ids = st.sampled_from(["a@b", "x" * 300 + "@example.test", "=?utf-8?q?a?=@b"])
files = st.builds(
    Attachment,
    filename=st.none() | lines.filter(bool),
    content_type=st.sampled_from(
        ["text/plain", "text/html", "message/rfc822", "multipart/mixed", "image/png"]
    ),
    content=st.binary(max_size=60) | st.sampled_from([b"a\nb\r", b"To: a\r\n\r\n--b\r\n"]),
    content_id=st.none() | ids,
)
drafts = st.builds(
    Draft,
    sender=addresses,
    to=st.lists(addresses, max_size=3),
    cc=st.lists(addresses, max_size=1),
    subject=lines,
    text=bodies,
    html=st.none() | bodies,
    message_id=ids,
    date=st.just(DRAFT.date),
    in_reply_to=st.none() | ids,
    references=st.lists(ids, max_size=5),
    attachments=st.lists(files, max_size=3),
)


@given(drafts)
def test_what_is_rendered_reads_back(draft):
    raw = render(draft)
    assert raw.isascii()
    assert raw.endswith(b"\r\n")
    assert raw.count(b"\r") == raw.count(b"\n") == raw.count(b"\r\n")
    assert max(map(len, raw.splitlines())) <= 998
    read = parse(raw)
    for name in ("sender", "subject", "html", "message_id", "date", "in_reply_to"):
        assert getattr(read, name) == getattr(draft, name)
    for name in ("to", "cc", "references"):
        assert list(getattr(read, name)) == getattr(draft, name)
    if draft.text.strip() or draft.html is None:
        assert read.text == draft.text
    assert [(file.filename, file.content, file.content_id) for file in read.attachments] == [
        (file.filename, file.content, file.content_id) for file in draft.attachments
    ]
    assert read.defects == ()


def test_an_independent_reader_agrees():
    logo = Attachment("lógó.png", "image/png", b"\x89PNG", "logo@x", inline=True)
    table = Attachment("cáin " * 30 + ".csv", "text/csv; charset=cp1252", b"a\n\xe9\r\n")
    draft = replace(
        DRAFT,
        sender=Address("desk@éire.test", "Ó Sé, Seán"),
        subject="=?utf-8?q?a?= " + "fáilte " * 20,
        text="é" * 200,
        html="<img src=cid:logo@x>",
        attachments=[logo, table],
        headers={"Reply-To": "Seán <s@example.test>", "List-Help": "<https://x.test/?a=?>"},
    )
    raw = render(draft)
    read = email.message_from_bytes(raw, policy=email.policy.strict)
    assert (read["From"], read["Subject"]) == ('"Ó Sé, Seán" <desk@xn--ire-9la.test>', draft.subject)
    assert read["Reply-To"].addresses[0].addr_spec == "s@example.test"
    assert b"List-Help: <https://x.test/?a=?>\r\n" in raw
    assert read.get_body(("plain",)).get_content() == draft.text
    subtypes = [part.get_content_subtype() for part in read.walk()]
    assert subtypes == ["mixed", "alternative", "plain", "related", "html", "png", "csv"]
    [attached] = read.iter_attachments()
    assert (attached.get_filename(), attached.get_content()) == (table.filename, "a\né\r\n")
    assert parse(raw).attachments[0] == logo


@pytest.mark.parametrize("breaker", ["\r", "\n", "\r\n ", "\0", "\u2028"])
def test_a_line_break_in_any_header_value_is_refused(breaker):
    bad = f"a{breaker}b"
    for change in (
        {"subject": bad},
        {"sender": Address("a@x.test", bad)},
        {"to": [Address(f"{bad}@x.test")]},
        {"message_id": bad},
        {"in_reply_to": bad},
        {"references": [bad]},
        {"headers": {"X-Note": bad}},
        {"attachments": [Attachment(bad, "image/png", b"")]},
        {"attachments": [Attachment("a", bad, b"")]},
        {"attachments": [Attachment("a", "image/png", b"", bad)]},
    ):
        with pytest.raises(ValueError, match="line break"):
            render(replace(DRAFT, **change))


@pytest.mark.parametrize("name", ["Bcc", "subject", "Content-Type", "X: y", "X\nY", ""])
def test_extra_headers_cannot_replace_or_smuggle_fields(name):
    with pytest.raises(ValueError, match="extra header"):
        render(replace(DRAFT, headers={name: "x"}))


@pytest.mark.parametrize("address", ["a@x.test, b@y.test", "seán@x.test", "a@straße.test", "nobody"])
def test_an_address_is_never_altered_to_fit(address):
    with pytest.raises(ValueError, match="To holds an address"):
        render(replace(DRAFT, to=[Address(address)]))


def test_a_parents_unwritable_id_does_not_block_the_reply():
    read = parse(render(replace(DRAFT, in_reply_to="é@x", references=["a@x", "é@x", "x" * 2000])))
    assert (read.in_reply_to, read.references) == (None, ("a@x",))
