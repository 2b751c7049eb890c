"""Lambda's part: each function initialised once, then invoked under its limits."""

import importlib.util
import json
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from postern.deadline import Deadline
from postern.topology import FUNCTIONS
from postern_local.sandbox.attribution import running_as

MAX_PAYLOAD_BYTES = 6 * 1024 * 1024


class PayloadTooLarge(Exception):
    pass


@dataclass(frozen=True)
class Context:
    deadline: Deadline
    aws_request_id: str = field(default_factory=lambda: str(uuid.uuid4()))

    def get_remaining_time_in_millis(self) -> int:
        return int(self.deadline.remaining * 1000)


class Runtime:
    """A thread cannot be killed, so a function past its timeout runs on, but its answer is thrown away."""

    def __init__(self) -> None:
        self._handlers = {name: _initialise(name) for name in FUNCTIONS}

    def invoke(self, name: str, event: object) -> Any:
        context = Context(Deadline.after(FUNCTIONS[name].timeout_seconds))
        with running_as(name):
            reply = self._handlers[name](_as_payload(event), context)
        if not context.deadline.remaining:
            raise TimeoutError(f"The {name} function ran past its timeout.")
        return _as_payload(reply)


def _initialise(name: str) -> Callable[[Any, Context], Any]:
    # A module of its own, not the shared import, so that each sandbox reads the settings afresh.
    spec = importlib.util.find_spec(f"postern_functions.{name}")
    assert spec is not None
    assert spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    with running_as(name):
        spec.loader.exec_module(module)
    handler: Callable[[Any, Context], Any] = module.handler
    return handler


def _as_payload(value: object) -> Any:
    payload = json.dumps(value, ensure_ascii=False).encode()
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadTooLarge
    return json.loads(payload)
