"""What invokes the functions that serve no route."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from postern.telemetry import InvocationFailed
from postern.topology import FUNCTIONS
from postern_local.sandbox.runtime import Runtime

# A minute of a schedule passes in this many seconds, so that nobody waits for a sweep.
SECONDS_PER_MINUTE = 2


@contextmanager
def triggers(runtime: Runtime) -> Iterator[None]:
    stopping = threading.Event()

    def on_schedule(name: str, minutes: int) -> None:
        while not stopping.wait(minutes * SECONDS_PER_MINUTE):
            with suppress(InvocationFailed, TimeoutError):
                runtime.invoke(name, {"source": "aws.events", "detail-type": "Scheduled Event"})

    threads = [
        _start(on_schedule, name, function.every_minutes)
        for name, function in FUNCTIONS.items()
        if function.every_minutes
    ]
    try:
        yield
    finally:
        stopping.set()
        for thread in threads:
            thread.join()


def _start(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread
