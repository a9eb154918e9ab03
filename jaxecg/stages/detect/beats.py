"""The beats of each record, and whether it holds any ECG."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real
from numpy.typing import ArrayLike

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stitching import StitchedMarks
from jaxecg.engine.stream import Stream
from jaxecg.engine.tiling import Trace
from jaxecg.methods.common.marks import Complexes
from jaxecg.methods.common.quality import (
    LEAST_SHARE,
    QUIET,
    TOO_FAST,
    USABLE,
    doubts,
    holds_ecg,
    is_chance,
    is_too_fast,
)
from jaxecg.slots import MARGIN, NO_BEAT
from jaxecg.stages.detect.steady import Records, likeness_over_leads, steady_shifts

NO_ECG = (
    "no part of the signal looks like an ECG; check the lead and the sampling rate, and for a "
    "small animal pass --time-scale"
)
FASTER_THAN_HUMAN = (
    "the heart seems to beat more than 270 times a minute; check the sampling rate, and for an "
    "animal pass --time-scale (time_scale in Python): 2 suits a rabbit, 4 a rat and 6 a mouse"
)

PerBeat = Float[np.ndarray, " beats"]


class RecordBeats(NamedTuple):
    r: Int[np.ndarray, " beats"]
    #: From `r` to the precise mark, in samples: at most half a one.
    fraction: PerBeat
    confidence: PerBeat
    #: Those of `Complexes`, as means over the leads.
    like_last: PerBeat
    like_most: PerBeat
    usable: Bool[np.ndarray, " slots"]
    too_fast: bool = False

    def with_beats(self, r: Int[np.ndarray, " beats"]) -> "RecordBeats":
        """With beats from elsewhere, of which only the samples are known."""
        unknown = np.full(len(r), np.nan, np.float32)
        return RecordBeats(r, np.zeros_like(unknown), unknown, unknown, unknown, *self[-2:])

    @property
    def message(self) -> str:
        """Why there are no beats."""
        return "" if len(self.r) else FASTER_THAN_HUMAN if self.too_fast else NO_ECG

    @property
    def usable_share(self) -> float:
        return np.count_nonzero(self.usable) / max(len(self.usable), 1)

    @property
    def status(self) -> str:
        return "ok" if len(self.r) else "no_ecg"


def unusable_spans(
    records: Sequence[RecordBeats], lengths: ArrayLike, per_slot: ArrayLike
) -> tuple[Int[np.ndarray, "spans 2"], Int[np.ndarray, " spans"]]:
    """Start and stop in samples, for all records in turn; and the record of each span."""
    border = np.ones(1, bool)
    usable = np.concatenate([border, *(x for own in records for x in (own.usable, border))])
    first_slot = np.array([0, *(len(own.usable) + 1 for own in records)]).cumsum()
    edges = (usable[1:] != usable[:-1]).nonzero()[0].reshape(-1, 2)
    record = first_slot.searchsorted(edges[:, 0], "right") - 1
    samples = (edges - first_slot[record, None]) * np.asarray(per_slot)[record, None]
    return np.minimum(samples, np.asarray(lengths)[record, None]), record


_EMPTY = np.empty(0, np.float32)
_FIRST = np.zeros(1, int)
_NOTHING = RecordBeats(np.empty(0, np.int64), _EMPTY, _EMPTY, _EMPTY, _EMPTY, np.empty(0, bool))


def beats_of_strip(rows: Float[np.ndarray, "7 slots"], trace: Trace) -> RecordBeats:
    """`rows` are those of `strip_program`."""
    grade = rows[-2, MARGIN : MARGIN + ceil_div(trace.length, trace.per_slot)]
    if rows[-1, 0] != USABLE:
        too_fast = bool(rows[-1, 0] == TOO_FAST)
        return _NOTHING._replace(usable=np.zeros(len(grade), bool), too_fast=too_fast)
    r, fraction, confidence, like_last, like_most = rows[:-2].compress(rows[0] != NO_BEAT, axis=1)
    usable = _with_pauses(grade, _FIRST)
    return RecordBeats(r.astype(np.int64), fraction, confidence, like_last, like_most, usable)


def peaks_of_stitched(
    stitched: Sequence[StitchedMarks], stream: Stream
) -> tuple[list[Int[np.ndarray, " beats"]], list[bool]]:
    """`r` and `too_fast` of `beats_of_stitched`."""
    peaks, too_fast = [_NOTHING.r] * len(stream.traces), np.zeros(len(stream.traces), bool)
    for marks in stitched:
        lengths, per_slot = stream.lengths[marks.traces], stream.per_slot.item(marks.traces[0])
        rows, r, _, is_ecg, too_fast[marks.traces] = _settled(marks, lengths, per_slot)
        spans = (x[is_ecg].tolist() for x in (marks.traces, rows.starts[:-1], rows.starts[1:]))
        for number, start, stop in zip(*spans, strict=True):
            peaks[number] = r[start:stop]
    return peaks, too_fast.tolist()


def beats_of_stitched(
    stitched: Sequence[StitchedMarks],
    lengths: Int[np.ndarray, " traces"],
    per_slot: Int[np.ndarray, " traces"],
) -> list[RecordBeats]:
    """A trace that holds no ECG has no beats, and nothing of it is usable."""
    found = [_NOTHING] * len(lengths)
    for marks in stitched:
        records = _records(marks, lengths[marks.traces], per_slot.item(marks.traces[0]))
        for number, beats in zip(marks.traces.tolist(), records, strict=True):
            found[number] = beats
    return found


class _Settled(NamedTuple):
    """The final marks of stitched records, and the verdict on each record."""

    rows: Ragged
    r: Int[np.ndarray, " beats"]
    fraction: PerBeat
    is_ecg: Bool[np.ndarray, " records"]
    too_fast: Bool[np.ndarray, " records"]


def _settled(marks: StitchedMarks, lengths: Int[np.ndarray, " traces"], per_slot: int) -> _Settled:
    rows, complexes = Ragged(marks.marks), Complexes(*marks.complexes)
    shift = steady_shifts(complexes, Records(rows.owner, len(lengths)), per_slot)
    moved = np.rint(shift)
    r = (marks.position + moved.astype(np.int64)).clip(0, rows.repeat(lengths - 1))

    first_slot, usable = np.cumsum(marks.slots) - marks.slots, marks.grade == USABLE
    usable_slots, fast_slots = (
        np.add.reduceat(x, first_slot, dtype=np.int32) for x in (usable, marks.grade == TOO_FAST)
    )
    too_fast = is_too_fast(fast_slots, usable_slots, marks.slots)
    log_doubt = np.log(np.maximum(doubts(marks.confidence, complexes), 1e-7))
    all_false = np.exp(np.bincount(rows.owner, log_doubt, len(lengths)))
    is_ecg = ~(too_fast | is_chance(marks.marks, all_false, marks.slots))
    # The share settles nearly every record, and far faster than `holds_ecg`.
    for k in np.flatnonzero(is_ecg & (usable_slots < LEAST_SHARE * marks.slots)):
        is_ecg[k] = holds_ecg(usable[first_slot[k] :][: marks.slots[k]], marks.slots[k])
    return _Settled(rows, r, np.asarray(shift - moved), is_ecg, too_fast)


def _records(
    marks: StitchedMarks, lengths: Int[np.ndarray, " traces"], per_slot: int
) -> list[RecordBeats]:
    rows, r, fraction, is_ecg, too_fast = _settled(marks, lengths, per_slot)
    like_last, like_most = likeness_over_leads(Complexes(*marks.complexes))
    first_slot, confidence = np.cumsum(marks.slots) - marks.slots, marks.confidence
    usable = _with_pauses(marks.grade, first_slot)

    records = []
    facts = (x.tolist() for x in (first_slot, marks.slots, is_ecg, too_fast))
    for beats, first, count, holds, fast in zip(rows.spans(), *facts, strict=True):
        if holds:
            own = r[beats], fraction[beats], confidence[beats], like_last[beats], like_most[beats]
            records.append(RecordBeats(*own, usable[first : first + count]))
        else:
            records.append(_NOTHING._replace(usable=np.zeros(count, bool), too_fast=fast))
    return records


def _with_pauses(
    grade: Real[np.ndarray, " slots"], first_slot: Int[np.ndarray, " records"]
) -> Bool[np.ndarray, " slots"]:
    """The usable slots, and each run of quiet ones that has usable ones of its record around it."""
    usable, (quiet,) = grade == USABLE, (grade == QUIET).nonzero()
    if len(quiet):
        begins = np.diff(quiet, prepend=-2) > 1
        before, after = quiet[begins] - 1, quiet[np.roll(begins, -1)] + 1
        bounds = np.append(first_slot, len(grade))
        inside = bounds.searchsorted(before, "right") == bounds.searchsorted(after, "right")
        is_pause = inside & usable[before] & usable[after % len(grade)]
        usable[quiet] = is_pause[np.cumsum(begins) - 1]
    return usable
