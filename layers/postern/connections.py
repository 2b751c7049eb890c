"""Kept-alive HTTP connections for calls to other services."""

import ssl
import weakref
from collections import deque
from functools import cache

import httpx

from postern.deadline import Deadline

CONNECT_SECONDS = 3
KEEP_ALIVE = httpx.Limits(keepalive_expiry=30)
MAX_REPLY_BYTES = 16 * 1024 * 1024


class NoReply(Exception):
    """`sent` is False only when the other side cannot have seen the request."""

    def __init__(self, *, sent: bool, timed_out: bool) -> None:
        super().__init__("timed out" if timed_out else "connection failed")
        self.sent = sent
        self.timed_out = timed_out


@cache
def _trust(secure: bool) -> ssl.SSLContext:
    # Reading the certificate store is slow, and a plain connection has no use for it.
    return httpx.create_ssl_context() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def _close_all(transports: deque[httpx.HTTPTransport]) -> None:
    for transport in transports:
        transport.close()


class Connections:
    """Connections to one service.

    Each call borrows a transport of its own, since httpx's shared pool polls every connection on every
    request. Bare transports also keep no cookies between callers and follow no redirect with a token.
    """

    def __init__(self, base_url: str) -> None:
        self.base_url = base_url
        self._idle: deque[httpx.HTTPTransport] = deque()
        weakref.finalize(self, _close_all, self._idle)

    def exchange(self, request: httpx.Request, deadline: Deadline) -> httpx.Response:
        if not (seconds := deadline.remaining):
            raise NoReply(sent=False, timed_out=True)
        request.extensions["timeout"] = httpx.Timeout(
            seconds, connect=min(seconds, CONNECT_SECONDS)
        ).as_dict()
        try:
            transport = self._idle.pop()
        except IndexError:
            transport = httpx.HTTPTransport(verify=_trust(request.url.scheme == "https"), limits=KEEP_ALIVE)
        try:
            return _read(transport.handle_request(request), deadline)
        except httpx.RequestError as error:
            sent = not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.LocalProtocolError)
            raise NoReply(sent=sent, timed_out=isinstance(error, httpx.TimeoutException)) from None
        finally:
            self._idle.append(transport)


def _read(reply: httpx.Response, deadline: Deadline) -> httpx.Response:
    """httpx times each read on its own, so a trickling reply needs the deadline checked between them."""
    content = bytearray()
    try:
        for chunk in reply.iter_bytes():
            content += chunk
            if not deadline.remaining or len(content) > MAX_REPLY_BYTES:
                raise NoReply(sent=True, timed_out=not deadline.remaining)
    finally:
        reply.close()
    kept = {name: value for name in ("retry-after",) if (value := reply.headers.get(name, "")).isdecimal()}
    return httpx.Response(reply.status_code, headers=kept, content=bytes(content))
