"""Small fictional mails, built from parts."""


def mail(*fields, body=b"Hello"):
    lines = [field if isinstance(field, bytes) else field.encode() for field in fields]
    return (
        b"".join(line + b"\r\n" for line in lines)
        + b"\r\n"
        + (body if isinstance(body, bytes) else body.encode())
    )


def multipart(subtype, *parts, fields=(), boundary="edge"):
    delimiter = f"--{boundary}".encode()
    body = b"".join(delimiter + b"\r\n" + part + b"\r\n" for part in parts) + delimiter + b"--\r\n"
    return mail(*fields, f'Content-Type: multipart/{subtype}; boundary="{boundary}"', body=body)


def part(content_type, body, *fields):
    return mail(f"Content-Type: {content_type}", *fields, body=body)


ORIGINAL = mail("From: desk@example.test", "To: ann@far.test", "Message-ID: <sent-1@example.test>")
DAEMON = ("From: MAILER-DAEMON@far.test", "To: desk@example.test", "Subject: Undelivered mail")
NOTICE = "Your mail could not be delivered.\n\n<ann@far.test>: 550 5.1.1 User unknown\n"
STATUS = "Final-Recipient: rfc822; Ann@far.test\nAction: failed\nStatus: 5.1.1\n"


def standard_bounce(status=STATUS):
    return multipart(
        "report",
        part("text/plain", NOTICE),
        part("message/delivery-status", f"Reporting-MTA: dns; far.test\n\n{status}"),
        part("message/rfc822", ORIGINAL),
        fields=DAEMON,
        boundary="report",
    )
