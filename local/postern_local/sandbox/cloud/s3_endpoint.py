"""S3 as other processes and browsers meet it."""

from postern_local.sandbox.cloud.router import Router
from postern_local.sandbox.cloud.wire import HttpReply, HttpRequest


def answer_s3(router: Router, request: HttpRequest) -> HttpReply:
    return router.call_s3(router.emulator("s3").identify(request), request)
