"""A DNS server on loopback, and DKIM keys to publish in it."""

import base64
import socket
import threading
from contextlib import contextmanager
from functools import cache

import dns.message
import dns.rcode
import dns.rdatatype
import dns.rrset
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat


class Zone:
    """Names that it does not hold do not exist."""

    def __init__(self, address):
        self.address = address
        self.records, self.failing, self.silent, self.asked = {}, set(), set(), []

    def add(self, name, kind, *values):
        if kind == "TXT":
            values = [
                " ".join(f'"{text[at : at + 200]}"' for at in range(0, len(text), 200)) for text in values
            ]
        self.records.setdefault(name, {}).setdefault(kind, []).extend(values)

    def answer(self, query):
        [question] = query.question
        name, kind = question.name.to_text(True).lower(), dns.rdatatype.to_text(question.rdtype)
        self.asked.append(name)
        reply = dns.message.make_response(query)
        if name in self.failing:
            reply.set_rcode(dns.rcode.SERVFAIL)
        elif name not in self.records:
            reply.set_rcode(dns.rcode.NXDOMAIN)
        elif values := self.records[name].get(kind):
            reply.answer.append(dns.rrset.from_text_list(question.name, 0, "IN", kind, values))
        return None if name in self.silent else reply.to_wire()


@contextmanager
def serving_dns():
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(("127.0.0.1", 0))
        zone = Zone("{}:{}".format(*sock.getsockname()))

        def serve():
            while (received := sock.recvfrom(4096))[0]:
                if reply := zone.answer(dns.message.from_wire(received[0])):
                    sock.sendto(reply, received[1])

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield zone
        finally:
            sock.sendto(b"", sock.getsockname())
            thread.join()


@cache
def _key():
    return rsa.generate_private_key(65537, 2048)


def dkim_key(layout=PrivateFormat.PKCS8):
    return _key().private_bytes(Encoding.PEM, layout, NoEncryption()).decode()


def dkim_record():
    public = _key().public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return f"v=DKIM1; k=rsa; p={base64.b64encode(public).decode()}"
