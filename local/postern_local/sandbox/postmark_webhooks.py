"""Postmark's calls to Postern, retried by its rules but within seconds instead of hours."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import httpx

from postern.connections import Connections, NoReply
from postern.deadline import Deadline
from postern.secrets import Credentials

RETRY_PAUSES = (0.1, 0.2, 0.5, 1, 1, 2, 2, 5, 5, 10)
TIMEOUT_SECONDS = 30
WORKERS = 16


class Webhooks:
    def __init__(self, api_url: str, credentials: Credentials) -> None:
        password = credentials.postmark_webhook_password
        self._auth = httpx.BasicAuth(
            credentials.postmark_webhook_username, password.get_secret_value() if password else ""
        )
        self._connections = Connections(api_url)
        self._workers = ThreadPoolExecutor(WORKERS, "postmark")
        self._closed = threading.Event()

    def call(self, path: str, body: dict[str, Any]) -> None:
        self._workers.submit(self._persist, path, body)

    def close(self) -> None:
        self._closed.set()
        self._workers.shutdown(cancel_futures=True)

    def _persist(self, path: str, body: dict[str, Any]) -> None:
        request = next(
            self._auth.auth_flow(httpx.Request("POST", self._connections.base_url + path, json=body))
        )
        for pause in (0, *RETRY_PAUSES):
            if self._closed.wait(pause):
                return
            with suppress(NoReply):
                if self._connections.exchange(request, Deadline.after(TIMEOUT_SECONDS)).status_code in (
                    200,
                    403,
                ):
                    return
