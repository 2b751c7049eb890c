import binascii
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from postern.email.filenames import safe_filename
from postern.email.parse import parse
from postern.email.types import Address
from tests.email.samples import mail, multipart, part


@pytest.mark.parametrize(
    ("label", "codec", "text"),
    [
        ("utf-8", "cp1252", "Fáilte, a Sheáin"),
        ("iso-8859-1", "utf-8", "Fáilte €"),
        ("ISO-8859-1", "cp1252", "“€5”"),
        ("us-ascii", "utf-8", "Fáilte"),
        ("no-such-charset", "cp1252", "Fáilte"),
        ("zlib", "utf-8", "Fáilte"),
        ("unicode_escape", "utf-8", "a\\u0041"),
        ("utf-8", "utf-8-sig", "Fáilte"),
        ("utf-8", "utf-16", "Fáilte"),
        ("koi8-r", "koi8-r", "Привет"),
        ("gb2312", "gbk", "電郵"),
        ("x-sjis", "cp932", "①番"),
        ("", "iso2022_jp", "手紙"),
    ],
)
def test_text_survives_a_wrong_or_unknown_charset(label, codec, text):
    assert parse(part(f"text/plain; charset={label}", text.encode(codec))).text == text


def test_guesses_are_noted():
    [defect] = parse(mail("Subject: x", body="Привет".encode("cp1251"))).defects
    assert "letters may be wrong" in defect
    assert parse(part("text/plain; charset=cp1251", "Привет".encode("cp1251"))).defects == ()
    assert parse(mail("Subject: x", body="Привет")).defects == ()
    assert parse(b"").defects == ("there are no header fields",)


def test_one_damaged_byte_costs_one_character():
    assert parse(part("text/plain; charset=utf-8", "éé".encode() + b"\xff\0")).text == "éé\ufffd"
    assert parse(part("text/plain; charset=latin1", b"\xe9\x81")).text == "é\ufffd"


@pytest.mark.parametrize(
    "resave",
    [
        lambda raw: raw.replace(b"\r\n", b"\n"),
        lambda raw: raw.replace(b"\r\n", b"\r"),
        lambda raw: b"\xef\xbb\xbf" + raw,
        lambda raw: b"\r\n" + raw,
        lambda raw: raw.decode().encode("utf-16"),
        lambda raw: raw.decode().encode("cp1252"),
        lambda raw: b"From ann@far.test Mon Jan  1 10:00:00 2024\n" + raw,
    ],
)
def test_a_resaved_mail_reads_the_same(resave):
    raw = multipart(
        "mixed", mail(body="Slán\r\ngo fóill"), fields=["From: Seán <s@far.test>", "Subject: Cáin"]
    )
    assert replace(parse(resave(raw)), defects=()) == parse(raw)
    assert parse(raw).text == "Slán\ngo fóill"


@pytest.mark.parametrize(
    ("written", "subject"),
    [
        ("=?utf-8?q?caf=C3?=\r\n =?UTF-8?Q?=A9_open?=", "café open"),
        ("a =?iso-8859-1?b?6Q?= b", "a é b"),
        ("=?utf-8?q?one=0D=0ABcc:_two?=", "one Bcc: two"),
        ("=?utf-8?x?left?=", "=?utf-8?x?left?="),
        ("=?utf-7?q?+2AA-?=", "\ufffd"),
    ],
)
def test_subjects(written, subject):
    assert parse(mail(f"Subject: {written}")).subject == subject


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ('"Doe, Jane" <j@x.test>, k@x.test (Kay)', [("j@x.test", "Doe, Jane"), ("k@x.test", "Kay")]),
        ("Doe, Jane <j@x.test>", [("j@x.test", "Doe, Jane")]),
        ("Team: j@x.test, k@x.test;", [("j@x.test", ""), ("k@x.test", "")]),
        ("undisclosed-recipients:;", []),
        ("boss@x.test <thief@y.test>", [("thief@y.test", "boss@x.test")]),
        ("=?utf-8?q?<boss@x.test>,?= <thief@y.test>", [("thief@y.test", "<boss@x.test>,")]),
        ('"j doe"@x.test', [('"j doe"@x.test', "")]),
        ("<@relay.test:j@x.test>", [("j@x.test", "")]),
        ('"Unclosed <j@x.test>', [("j@x.test", "Unclosed")]),
    ],
)
def test_address_lists(written, expected):
    assert parse(mail(f"To: {written}")).to == tuple(Address(*entry) for entry in expected)


def test_odd_ids_and_repeated_fields():
    read = parse(
        mail(
            "Message-Id: 42 (odd)",
            "In-Reply-To: Ann's <a@b>",
            "References: <x@\r\n y><a@b>",
            "X: 1",
            "x: 2\r\n 3",
        )
    )
    assert (read.message_id, read.in_reply_to, read.references) == ("42", "a@b", ("x@y", "a@b"))
    assert (read.header("X"), read.all_headers("X"), read.header("Y")) == ("1", ["1", "2 3"], None)


@pytest.mark.parametrize(
    "written", ["Mon, 1 Jan 2024 11:00:00 +0100", "1 jan 24 10:00", "2024-01-01T10:00:00Z"]
)
def test_dates(written):
    assert parse(mail(f"Date: {written}")).date == datetime(2024, 1, 1, 10, tzinfo=UTC)


@pytest.mark.parametrize("written", ["soon", "31 Feb 2024 10:00 +0000", "31 Dec 9999 23:59 -1200"])
def test_an_impossible_date_is_none(written):
    assert parse(mail(f"Date: {written}")).date is None


@pytest.mark.parametrize(
    ("raw", "text"),
    [
        (b"No header at all\nsecond", "No header at all\nsecond"),
        (b"Subject: x\nNo blank line\n", "No blank line\n"),
        (b"Subject: x\nbroken fold\nTo: a@b\n\nBody", "Body"),
        (b'Content-Type: multipart/mixed;\nboundary="b"\n\n--b\n\nUnclosed', "Unclosed"),
        (b"Content-Type: multipart/mixed; boundary=b\n\nNo parts", "No parts"),
        (multipart("mixed", mail(body="--edges\nstay")), "--edges\nstay"),
        (mail("Content-Transfer-Encoding: BASE64", body="YQ==\nYmM\n\n-- \nfooter"), "abc"),
        (mail("Content-Transfer-Encoding: quoted-printable", body="a= \r\nb=3D=zz"), "ab==zz"),
        (part("text/plain; format=flowed", "one \r\ntwo\r\n> a \r\n> b"), "one two\n> a b"),
    ],
)
def test_damaged_structure_keeps_the_text(raw, text):
    assert parse(raw).text == text


def test_text_is_derived_from_html():
    html = (
        "<title>t</title><style>p{}</style><p>One &amp;\n two</p><ul><li>a<li>b</ul>"
        '<a title=">" href="https://x.test/pay">Pay</a><br>now<!-- hidden -->'
    )
    read = parse(part("text/html", html))
    assert (read.text, read.html) == ("One & two\n\n- a\n- b\n\nPay (https://x.test/pay)\nnow", html)
    assert parse(part("text/html", f"&#{'9' * 5000};")).text == "\ufffd"


def test_html_adds_to_the_text_only_where_it_has_no_plain_version():
    html, plain = part("text/html", "<b>rich</b>"), part("text/plain", "plain")
    assert parse(multipart("alternative", plain, html)).text == "plain"
    assert parse(multipart("mixed", html, plain)).text == "rich\nplain"


@pytest.mark.parametrize(
    ("disposition", "filename"),
    [
        ("attachment; filename=two words.txt; size=3", "two words.txt"),
        ("attachment; filename=a; filename*1*=%A9.txt; filename*0*=utf-8''caf%C3", "café.txt"),
        ('attachment; filename="=?utf-8?q?caf=C3=A9?="', "café"),
        ('attachment; filename="a;\\"b\\".txt"', 'a;"b".txt'),
        ("inline; filename=notes.txt", "notes.txt"),
        ("attachment", None),
    ],
)
def test_attachment_names(disposition, filename):
    read = parse(
        multipart("mixed", mail(), part("text/plain", b"\xff\n", f"Content-Disposition: {disposition}"))
    )
    assert [(file.filename, file.content) for file in read.attachments] == [(filename, b"\xff\n")]


def test_uuencoded_attachment():
    body = b"begin 644 a.bin\n" + binascii.b2a_uu(b"\0\1\2\3") + b"`\nend\n"
    [file] = parse(part("image/png", body, "Content-Transfer-Encoding: x-uuencode")).attachments
    assert file.content == b"\0\1\2\3"


@pytest.mark.parametrize(
    ("name", "safe"),
    [
        ("../../etc/passwd", "passwd"),
        ("C:\\Users\\a\\cáin.pdf", "cáin.pdf"),
        ("a\r\n\u202egpj.exe", "agpj.exe"),
        ("NUL.txt", "_NUL.txt"),
        ("é" * 300 + ".pdf", "é" * 125 + ".pdf"),
        ("..", "attachment"),
        (None, "attachment"),
    ],
)
def test_safe_filename(name, safe):
    assert safe_filename(name) == safe


def test_depth_limit():
    raw = mail()
    for level in range(31):
        shallower, raw = raw, multipart("mixed", raw, boundary=f"b{level}")
    within, beyond = parse(shallower), parse(raw)
    assert (within.depth, within.too_complex, within.text) == (30, False, "Hello")
    assert (beyond.depth, beyond.too_complex, beyond.defects) == (31, True, ("nested more than 30 deep",))


def test_part_limit_keeps_what_was_read():
    raw = multipart("mixed", *[part("image/png", "x")] * 4)
    assert not parse(raw, max_parts=4).too_complex
    read = parse(raw, max_parts=3)
    assert (read.too_complex, len(read.attachments)) == (True, 3)


@pytest.mark.parametrize(
    ("start", "unit", "count", "cause"),
    [
        (b"", b"a:\n", 30_000, "header fields"),
        (b"Subject: ", b"x", 2_000_000, "header fields"),
        (b"", b"n" * 150 + b": value\n", 10_000, "header fields"),
        (b"", b"Content-Type: message/rfc822\nContent-Disposition: inline\n\n", 5000, "nested"),
        (b"Content-Type: multipart/mixed; boundary=b\n\n", b"--bb\n", 200_001, "resemble a boundary"),
    ],
)
def test_floods_stop_at_a_named_limit(start, unit, count, cause):
    read = parse(start + unit * count)
    assert read.too_complex
    assert cause in read.defects[-1]
