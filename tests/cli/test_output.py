from datetime import UTC, datetime

import pytest

from postern_local.cli.output import when


def test_a_time_with_a_zone_is_shown_in_local_time():
    local = datetime(2026, 12, 19, 9, 30, tzinfo=UTC).astimezone()
    assert when("2026-12-19T10:30:00+01:00") == f"{local:%Y-%m-%d %H:%M:%S}"


@pytest.mark.parametrize("stated", ["19/12/2026", "2026-12-19", "2026-12-19T09:30:00", None])
def test_any_other_time_is_shown_as_it_came(stated):
    assert when(stated) == stated
