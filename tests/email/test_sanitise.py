import pytest

from postern.email.sanitise import sanitise_html


@pytest.mark.parametrize(
    ("html", "clean"),
    [
        ("<script>alert(1)</script><p onclick=x id=a class=b>Hi</p>", "<p>Hi</p>"),
        ("<form action=//x.test><input name=a>Hi</form>", "Hi"),
        ("<style>@import 'https://x.test'</style><link href=//x.test><base href=//x.test>", ""),
        ("<iframe src=//x.test></iframe><svg onload=x></svg><meta http-equiv=refresh>", ""),
        ("<img src=https://x.test/a srcset=//x.test/b alt=Logo>", '<img alt="Logo">'),
        ("<img src=/a><img src='data:image/svg+xml,x'>", "<img><img>"),
        ("<table background=//x.test></table>", "<table></table>"),
        ("<p style='color:red;background:url(//x.test);position:fixed'></p>", '<p style="color:red"></p>'),
        ("<p style='background:u\\72l(//x.test);margin:-900px'></p>", "<p></p>"),
        ("a\0\ud800", "a\ufffd"),
    ],
)
def test_active_and_remote_content_goes(html, clean):
    assert sanitise_html(html) == clean


@pytest.mark.parametrize("target", ["javascript:x", " JaVa\tScript:x", "data:text/html,x", "/v1/mailboxes"])
def test_unsafe_links_lose_their_target(target):
    assert "href" not in sanitise_html(f'<a href="{target}">x</a>')


def test_links_open_apart():
    clean = sanitise_html('<a href="https://x.test" target="_top" rel="opener">x</a>')
    assert clean == '<a href="https://x.test" target="_blank" rel="noopener noreferrer">x</a>'


def test_layout_stays():
    html = (
        '<table cellpadding="4"><tbody><tr><td colspan="2" style="color:rgb(0, 0, 9);padding:4px">'
        '<font face="Arial">Hi</font><img src="data:image/png;base64,AAAA"></td></tr></tbody></table>'
    )
    assert sanitise_html(html) == html


def test_tangled_markup_comes_back_as_text():
    assert sanitise_html("<div>" * 20_000 + "&lt;b&gt;") == "<pre>&lt;b&gt;</pre>"
