"""The beats of many records as columns, with their RR intervals."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.ragged import Ragged
from jaxecg.engine.signals import Signal
from jaxecg.stages.detect.beats import RecordBeats


class BeatSeries(NamedTuple):
    """Each array has the beats of all records, one record after the other."""

    records: Sequence[RecordBeats]
    #: Which beats are whose.
    rows: Ragged
    r: Int[np.ndarray, " beats"]
    #: The time of the mark, in samples and their fractions.
    precise: Float[np.ndarray, " beats"]
    confidence: Float[np.ndarray, " beats"]
    fs: Float[np.ndarray, " beats"]
    #: NaN for a record's first beat, and across unusable signal.
    rr_ms: Float[np.ndarray, " beats"]
    #: The beat lies in usable signal.
    usable: Bool[np.ndarray, " beats"]

    def columns(self) -> dict[str, np.ndarray]:
        """Those of `BEAT` and `PRECISE_TIME`."""
        return {
            "r": self.r,
            "time_s": self.r / self.fs,
            "confidence": self.confidence,
            "precise_s": self.precise / self.fs,
        }


def joined(records: Sequence[RecordBeats], field: str) -> Float[np.ndarray, " beats"]:
    return np.concatenate([np.empty(0, np.float32), *map(attrgetter(field), records)])


def beat_series(signals: Sequence[Signal], records: Sequence[RecordBeats]) -> BeatSeries:
    rows = Ragged([len(own.r) for own in records])
    r = np.concatenate([np.empty(0, np.int64), *(own.r for own in records)])
    precise, confidence = r + joined(records, "fraction"), joined(records, "confidence")
    fs = rows.repeat([signal.fs for signal in signals])
    per_slot = rows.repeat(np.array([signal.trace.per_slot for signal in signals], int))
    usable, stretch = _stretches(records, rows, r // per_slot)
    has_rr, rr_ms = usable[1:] & (stretch[1:] == stretch[:-1]), np.full(len(r), np.nan)
    np.multiply(precise[1:] - precise[:-1], 1000 / fs[1:], out=rr_ms[1:], where=has_rr)
    return BeatSeries(records, rows, r, precise, confidence, fs, rr_ms, usable)


def _stretches(
    records: Sequence[RecordBeats], rows: Ragged, slot: Int[np.ndarray, " beats"]
) -> tuple[Bool[np.ndarray, " beats"], Int[np.ndarray, " beats"]]:
    """Whether each beat's slot is usable, and how many unusable slots come before it.

    That count is the same for two beats only if the signal from one to the other is usable. The
    slots of all records are counted in one row, with an unusable one before each record.
    """
    border = np.zeros(1, bool)
    usable = np.concatenate([border, *(x for own in records for x in (own.usable, border))])
    first_slot = np.array([1, *(len(own.usable) + 1 for own in records)]).cumsum()
    slot = rows.repeat(first_slot[:-1]) + slot
    return usable[slot], (~usable).nonzero()[0].searchsorted(slot)
