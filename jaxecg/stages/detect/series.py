"""The beats of many records as columns, with their RR intervals."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.signal_columns import Signals
from jaxecg.stages.detect.beats import DetectedBeats, unusable_spans


class BeatSeries(NamedTuple):
    """The beats of many records.

    Each array has the beats of all records, one record after the other.
    """

    detected: DetectedBeats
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
    #: The slots in which the ventricles fibrillate, if any do. No interval reaches across those.
    fibrillating: Bool[np.ndarray, " slots"] | None = None
    #: The beats that are a user's own word, if any are.
    is_given: Bool[np.ndarray, " beats"] | None = None

    def columns(self) -> dict[str, np.ndarray]:
        """The columns of `BEAT` and `PRECISE_TIME`."""
        return {
            "r": self.r,
            "time_s": self.r / self.fs,
            "confidence": self.confidence,
            "precise_s": self.precise / self.fs,
        }


def beat_series(
    signals: Signals,
    detected: DetectedBeats,
    fibrillating: Bool[np.ndarray, " slots"] | None = None,
) -> BeatSeries:
    rows, r = Ragged(detected.counts), detected.r
    precise, fs, rr_ms = r + detected.fraction, rows.repeat(signals.fs), np.empty(len(r))
    np.multiply(precise[1:] - precise[:-1], 1000 / fs[1:], out=rr_ms[1:])
    beating = (
        detected
        if fibrillating is None
        else detected._replace(usable=detected.usable & ~fibrillating)
    )
    usable, first_after = _around_unusable(beating, rows, signals.waveforms.per_slot)
    rr_ms[first_after], rr_ms[~usable] = np.nan, np.nan
    return BeatSeries(
        detected, rows, r, precise, detected.confidence, fs, rr_ms, usable, fibrillating
    )


def _around_unusable(
    detected: DetectedBeats, rows: Ragged, per_slot: Int[np.ndarray, " records"]
) -> tuple[Bool[np.ndarray, " beats"], Int[np.ndarray, " first"]]:
    """Whether each beat is in usable signal; and the first of each record and after each span."""
    usable = np.ones(len(detected.r), bool)
    if detected.usable.all():
        return usable, rows.starts[:-1][rows.counts > 0]
    lengths = detected.slots * per_slot
    spans, record = unusable_spans(detected, lengths, per_slot)
    # With the records laid end to end, one search serves all spans.
    starts = lengths.cumsum() - lengths
    first, stop = (detected.r + rows.repeat(starts)).searchsorted(spans + starts[record, None]).T
    usable[ranges(first, stop - first)[0]] = False
    after = np.append(rows.starts, stop)
    return usable, after[after < len(usable)]
