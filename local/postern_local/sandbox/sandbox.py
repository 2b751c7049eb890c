"""Starts and stops all of the sandbox's parts, in order."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from unittest.mock import patch

from postern.aws.clients import Aws
from postern.settings import PREFIX
from postern_local.sandbox.api_gateway import ApiGateway
from postern_local.sandbox.cloud import Cloud
from postern_local.sandbox.government import Government
from postern_local.sandbox.http import listen, serving, url_of
from postern_local.sandbox.resources import create_resources
from postern_local.sandbox.runtime import Runtime
from postern_local.sandbox.triggers import triggers

CONCURRENT_REQUESTS = 100


@dataclass
class Sandbox:
    """Open one at a time in a process: while open it owns the AWS and POSTERN variables."""

    host: str = "127.0.0.1"
    port: int = 0
    data: Path | None = None
    settings: Mapping[str, str] = field(default_factory=dict)
    """POSTERN_* variables. They outrank the environment's, which outrank the sandbox's defaults."""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._start(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def describe(self) -> dict[str, Any]:
        """What goes into the ready file."""
        return {"api": self.api_url, "standIns": self.government.base_url, "tokens": self.tokens}

    def _start(self, stack: ExitStack) -> None:
        api, aws_endpoint, stand_ins = (
            stack.enter_context(listen(self.host, port)) for port in (self.port, 0, 0)
        )
        self.api_url = url_of(api)
        chosen = {name: value for name, value in os.environ.items() if name.startswith(PREFIX) and value}
        chosen |= self.settings

        self.cloud = stack.enter_context(Cloud(url_of(aws_endpoint), self.data))
        stack.enter_context(serving(self.cloud.app, aws_endpoint))
        self.aws = Aws()

        self.government = Government(
            url_of(stand_ins), data=self.data, trust_any_token="POSTERN_JWKS_URL" in chosen
        )
        self.tokens = self.government.issuer.tokens()

        self.environment = self.government.settings() | chosen | create_resources(self.aws)
        stack.enter_context(patch.dict(os.environ, self.environment))
        self.runtime = Runtime()

        stack.enter_context(serving(self.government.app, stand_ins))
        stack.enter_context(triggers(self.runtime))
        workers = stack.enter_context(ThreadPoolExecutor(CONCURRENT_REQUESTS, "lambda"))
        stack.enter_context(serving(ApiGateway(self.runtime.invoke, workers), api))
