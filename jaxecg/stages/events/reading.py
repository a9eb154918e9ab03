"""A user's events, from a table."""

from collections.abc import Collection
from typing import Any

import numpy as np

from jaxecg.io.given.records import GivenRows, by_record

#: Times are often rounded, so an event may reach so far beyond its record without a warning.
_ROUNDING_S = 0.5


def read_events(given: Any, ids: Collection[str]) -> dict[str, GivenRows]:
    from jaxecg.io.given.table import read_table

    table = read_table(given, "events", "file_events", ["event", "start_s", "stop_s"], ["record"])
    start_s, stop_s = table.seconds(["start_s", "stop_s"])
    columns = {"event": table.text("event").to_numpy(object), "start_s": start_s, "stop_s": stop_s}
    return by_record(table, columns, ids)


def fault_in(rows: GivenRows) -> str:
    """Why a record cannot take these events; empty if it can."""
    start_s, stop_s = rows.columns["start_s"], rows.columns["stop_s"]
    if (wrong := ~(np.isfinite(start_s) & np.isfinite(stop_s))).any():
        return f"{rows.naming(wrong)[0]}: start_s or stop_s is no number; write both in seconds"
    if (wrong := stop_s < start_s).any():
        return (
            f"{rows.naming(wrong)[0]}: the event stops before it starts; stop_s is a time from the "
            "record's start, and no duration"
        )
    return ""


def doubt_about(rows: GivenRows, duration_s: float) -> str:
    """A warning about the events that reach outside their record; empty if none does."""
    start_s, stop_s = rows.columns["start_s"], rows.columns["stop_s"]
    if not (wrong := (start_s < -_ROUNDING_S) | (stop_s > duration_s + _ROUNDING_S)).any():
        return ""
    place, first = rows.naming(wrong)
    return (
        f"{place}: the event from {start_s[first]:.10g} to {stop_s[first]:.10g} s reaches outside "
        f"its record of {duration_s:.10g} s, and that part counts as missing"
    )
