"""S3."""

from contextlib import ExitStack
from threading import Lock

from moto.core.request import Request
from moto.core.routing import get_service_router
from moto.s3.models import s3_backends
from moto.s3.responses import S3Response

from postern_local.sandbox.cloud.calls import ACCOUNT, AwsCall
from postern_local.sandbox.cloud.journal import Journal
from postern_local.sandbox.cloud.wire import HttpReply, HttpRequest


class S3:
    def __init__(self, _endpoint_url: str, journal: Journal, cleanup: ExitStack) -> None:
        self._lock = Lock()
        cleanup.callback(s3_backends[ACCOUNT]["aws"].reset)

    def answers_directly(self, call: AwsCall) -> bool:
        return False

    def identify(self, request: HttpRequest) -> AwsCall:
        parsed = Request.from_primitives(request.method, request.url, request.headers)
        operation, params = get_service_router("s3").match(parsed)
        return AwsCall("s3", operation.name, params)

    def respond(self, operation: str, request: HttpRequest) -> HttpReply:
        parsed = Request.from_primitives(request.method, request.url, request.headers, request.body)
        dispatch = S3Response.key_dispatch if "/" in parsed.path.strip("/") else S3Response.bucket_dispatch
        with self._lock:
            status, headers, body = dispatch(parsed, parsed.raw_url, parsed.headers)
        headers = {name.lower(): str(value) for name, value in headers.items()}
        return HttpReply(int(status), headers, body.encode() if isinstance(body, str) else body)
