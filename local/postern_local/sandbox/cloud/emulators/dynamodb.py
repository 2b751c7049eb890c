"""DynamoDB."""

from contextlib import ExitStack
from threading import Lock

from moto.dynamodb.models import DynamoDBBackend
from moto.dynamodb.responses import DynamoHandler

from postern_local.sandbox.cloud.calls import ACCOUNT, REGION, Document
from postern_local.sandbox.cloud.emulators.base import run
from postern_local.sandbox.cloud.journal import Journal


class _Handler(DynamoHandler):
    dynamodb_backend: DynamoDBBackend = None  # type: ignore[assignment]


class DynamoDb:
    def __init__(self, _endpoint_url: str, journal: Journal, cleanup: ExitStack) -> None:
        self._lock = Lock()
        self._handler = _Handler()
        self._handler.dynamodb_backend = DynamoDBBackend(REGION, ACCOUNT)

    def call(self, operation: str, params: Document) -> Document:
        with self._lock:
            return run(self._handler, operation, params)
