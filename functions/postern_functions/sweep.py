"""On a schedule: recover what a crash or a long wait left unqueued."""

from postern.aws.clients import Aws
from postern.outbound.sweep import Sweep
from postern.telemetry import logged

sweep = Sweep(Aws())


@logged("sweep")
def handler(_event: object) -> None:
    sweep.run()
