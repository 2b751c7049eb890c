"""CDK context, read without CDK, so that a mistake is reported before Node starts."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from postern_infra.errors import CannotSynthesise

PROJECT_FILE = Path("cdk.json")


def read_context(assignments: Iterable[str]) -> dict[str, Any]:
    context = _from_cdk() if "CDK_CONTEXT_JSON" in os.environ else _from_project_file()
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise CannotSynthesise(f"-c {key} has no value: write it as KEY=VALUE.")
        context[key.strip()] = value
    return context


def _from_cdk() -> dict[str, Any]:
    context = _object_in(os.environ["CDK_CONTEXT_JSON"], "CDK_CONTEXT_JSON")
    # The command line puts what does not fit into the variable in a file.
    if overflow := os.environ.get("CONTEXT_OVERFLOW_LOCATION_ENV"):
        context |= _object_in(Path(overflow).read_bytes(), overflow)
    return context


def _from_project_file() -> dict[str, Any]:
    project = _object_in(PROJECT_FILE.read_bytes(), str(PROJECT_FILE)) if PROJECT_FILE.exists() else {}
    if not isinstance(context := project.get("context", {}), dict):
        raise CannotSynthesise(f"{PROJECT_FILE}: context must be a JSON object.")
    return context


def _object_in(text: str | bytes, source: str) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CannotSynthesise(f"{source} is not JSON: {error}") from None
    if not isinstance(value, dict):
        raise CannotSynthesise(f"{source} must be a JSON object.")
    return value
