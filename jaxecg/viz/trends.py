"""A record's heart rate, ectopic beats and episodes over time, for any kind of picture."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.api.table import Table
from jaxecg.stages.rhythm.columns import EPISODE_KINDS

Spans = Float[np.ndarray, "spans 2"]
PerBin = Float[np.ndarray, " bins"]

#: A bin is the first of these lengths, in seconds, that gives no more than so many.
_BIN_S, _MOST_BINS = (2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600), 400


def spans_by_kind(tables: Mapping[str, Table | None]) -> dict[str, Spans]:
    """The spans in seconds, for each kind of episode and for "unusable"."""

    def spans(table: Table | None) -> Spans:
        return np.empty((0, 2)) if table is None else np.c_[table["start_s"], table["stop_s"]]

    episodes = tables.get("episodes")
    kinds = np.empty(0, str) if episodes is None else episodes["kind"]
    by_kind = {kind: spans(episodes)[kinds == kind] for kind in EPISODE_KINDS}
    return by_kind | {"unusable": spans(tables["unusable"])}


class Trends(NamedTuple):
    edges_s: Float[np.ndarray, " edges"]
    #: Of the intervals that lie wholly in usable signal. A bin without any has NaN.
    slowest_bpm: PerBin
    mean_bpm: PerBin
    fastest_bpm: PerBin
    #: The number of V and of S beats, if the beats have labels.
    ectopic: Mapping[str, np.ndarray]

    @staticmethod
    def of(beats: Table, spans: Mapping[str, Spans], start_s: float, stop_s: float) -> "Trends":
        bin_s = next((s for s in _BIN_S if (stop_s - start_s) / s <= _MOST_BINS), _BIN_S[-1])
        edges = np.arange(start_s, stop_s + bin_s, bin_s)
        # The oldest results have no precise times.
        times = beats["precise_s" if "precise_s" in beats.columns else "time_s"]
        without_beats = np.sort(np.concatenate([spans["unusable"], spans["vf"]]), axis=0)
        bounds_passed = without_beats.ravel().searchsorted(times, "right")
        usable = (np.diff(bounds_passed) == 0) & (bounds_passed[1:] % 2 == 0)
        place = edges.searchsorted(times[1:], "right") - 1
        kept = usable & (place >= 0) & (place < len(edges) - 1)
        place, rr_s = place[kept], np.diff(times)[kept]
        shortest, longest = np.full((2, len(edges) - 1), np.nan)
        np.fmin.at(shortest, place, rr_s)
        np.fmax.at(longest, place, rr_s)
        count, total = (np.bincount(place, x, len(longest)) for x in (None, rr_s))
        ectopic = {
            label: np.histogram(beats["time_s"][beats["label"] == label], edges)[0]
            for label in ("VS" if "label" in beats.columns else "")
        }
        mean = 60 * count / np.where(count > 0, total, np.nan)
        return Trends(edges, 60 / longest, mean, 60 / shortest, ectopic)
