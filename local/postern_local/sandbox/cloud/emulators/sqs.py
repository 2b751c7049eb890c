"""SQS."""

from contextlib import ExitStack
from unittest.mock import patch

from moto.sqs.models import SQSBackend
from moto.sqs.responses import SQSResponse

from postern_local.sandbox.cloud.calls import ACCOUNT, REGION, Document
from postern_local.sandbox.cloud.emulators.base import run
from postern_local.sandbox.cloud.journal import Journal


class Sqs:
    def __init__(self, endpoint_url: str, journal: Journal, cleanup: ExitStack) -> None:
        self._endpoint_url = endpoint_url
        backends = {ACCOUNT: {REGION: SQSBackend(REGION, ACCOUNT)}}
        cleanup.enter_context(patch("moto.sqs.models.sqs_backends", backends))
        cleanup.enter_context(patch("moto.sqs.responses.sqs_backends", backends))

    def call(self, operation: str, params: Document) -> Document:
        handler = SQSResponse()
        handler.uri = self._endpoint_url
        return run(handler, operation, params)
