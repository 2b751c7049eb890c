"""On a schedule: report when too few cleanups have worked."""

from postern.aws.clients import Aws
from postern.gateway.cleanup_rate import CleanupRate
from postern.telemetry import logged

cleanup_rate = CleanupRate(Aws())


@logged("check_cleanup_rate")
def handler(_event: object) -> None:
    cleanup_rate.check()
