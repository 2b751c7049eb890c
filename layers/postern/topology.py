"""The resources that Postern is made of. The CDK app and the sandbox both build from this one list."""

from collections.abc import Mapping
from dataclasses import dataclass

TTL_ATTRIBUTE = "expiresAt"


@dataclass(frozen=True)
class TableSpec:
    """Keyed by the strings `pk` and `sk`. Each index holds whole items, by `<index>Pk` and `<index>Sk`."""

    setting: str
    indexes: tuple[str, ...] = ()


@dataclass(frozen=True)
class FunctionSpec:
    """`postern_functions.<name>.handler`. It serves each of its `paths`, where `{proxy+}` is all below."""

    timeout_seconds: int
    memory_mb: int
    paths: tuple[str, ...] = ()
    every_minutes: int | None = None


def _under(*prefixes: str) -> tuple[str, ...]:
    return tuple(path for prefix in prefixes for path in (prefix, f"{prefix.rstrip('/')}/{{proxy+}}"))


TABLES: Mapping[str, TableSpec] = {
    "gateway": TableSpec("gateway_table"),
}

# Each bucket, and the setting that names it.
BUCKETS: Mapping[str, str] = {
    "uploads": "uploads_bucket",
}

FUNCTIONS: Mapping[str, FunctionSpec] = {
    "site": FunctionSpec(15, 512, _under("/")),
    "gateway": FunctionSpec(29, 1024, (*_under("/v1/messages"), "/v1/uploads")),
    "cleanup_rate": FunctionSpec(30, 256, every_minutes=5),
}
