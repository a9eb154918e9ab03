"""The beats of each record, and whether it holds any ECG."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real
from numpy.typing import ArrayLike

from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import Ragged, spans_of
from jaxecg.engine.stitching import StitchedMarks
from jaxecg.io.results.coded import Coded
from jaxecg.methods.common.marks import Complexes
from jaxecg.methods.common.quality import (
    LEAST_SHARE,
    QUIET,
    TOO_FAST,
    UNUSABLE,
    USABLE,
    doubts,
    holds_ecg,
    is_chance,
    is_too_fast,
)
from jaxecg.slots import MARGIN, NO_BEAT
from jaxecg.stages.detect.one_tile import Strip
from jaxecg.stages.detect.steady import Records, is_inside, likeness_over_leads, steady_shifts

NO_ECG = (
    "no part of the signal looks like an ECG; check the lead and the sampling rate, and for a "
    "small animal pass --time-scale"
)
FASTER_THAN_HUMAN = (
    "the heart seems to beat more than 270 times a minute; check the sampling rate, and for an "
    "animal pass --time-scale (time_scale in Python): 2 suits a rabbit, 4 a rat and 6 a mouse"
)

PerBeat = Float[np.ndarray, " beats"]
PerRecord = Int[np.ndarray, " records"]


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
        """The record with beats from elsewhere, of which only the samples are known."""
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


class DetectedBeats(NamedTuple):
    """The fields of `RecordBeats` for many records, one after the other."""

    #: For each record: its beats, its slots, and whether its heart is too fast.
    counts: PerRecord
    slots: PerRecord
    too_fast: Bool[np.ndarray, " records"]
    r: Int[np.ndarray, " beats"]
    fraction: PerBeat
    confidence: PerBeat
    like_last: PerBeat
    like_most: PerBeat
    usable: Bool[np.ndarray, " all_slots"]

    @staticmethod
    def of(records: Sequence[RecordBeats]) -> "DetectedBeats":
        sizes = np.array([(len(record.r), len(record.usable)) for record in records], int).reshape(
            -1, 2
        )
        fields = (
            np.concatenate([_NONE[3 + k], *(record[k] for record in records)]) for k in range(6)
        )
        return DetectedBeats._make(
            (*sizes.T, np.array([record.too_fast for record in records], bool), *fields)
        )

    def records(self) -> list[RecordBeats]:
        spans = zip(
            spans_of(self.counts), spans_of(self.slots), self.too_fast.tolist(), strict=True
        )
        return [
            RecordBeats._make((*(x[beats] for x in self[3:-1]), self.usable[slots], too_fast))
            for beats, slots, too_fast in spans
        ]

    def with_only(self, kept: Bool[np.ndarray, " beats"]) -> "DetectedBeats":
        by_beat = (x[kept] for x in self[3:-1])
        return DetectedBeats._make(
            (Ragged(self.counts).count(kept), *self[1:3], *by_beat, self.usable)
        )

    @property
    def lacks_ecg(self) -> Bool[np.ndarray, " records"]:
        """Whether each record has no ECG.

        A record that is all ventricular fibrillation has no beats, and yet is an ECG.
        """
        has_no_beats = self.counts == 0
        return has_no_beats & (self.usable_shares == 0) if has_no_beats.any() else has_no_beats

    @property
    def messages(self) -> Coded:
        """Why each record has no ECG."""
        codes = self.lacks_ecg * (1 + self.too_fast)
        return Coded(["", NO_ECG, FASTER_THAN_HUMAN], codes.astype(np.int32))

    @property
    def usable_shares(self) -> Float[np.ndarray, " records"]:
        ends = np.flatnonzero(~self.usable).searchsorted(self.slots.cumsum())
        return (self.slots - np.diff(ends, prepend=0)) / np.maximum(self.slots, 1)


_NONE = DetectedBeats._make(np.empty(0, kind) for kind in (int, int, bool, np.int64, *"ffff", bool))

_FIRST = np.zeros(1, int)


def in_order(
    groups: Sequence[tuple[Int[np.ndarray, " _"], DetectedBeats]], total: int
) -> DetectedBeats:
    """The groups' records as one, in order.

    Each group comes with the numbers of its records. A record that is in none has no slots.
    """
    groups = sorted(groups, key=lambda group: group[0][0]) or [(_NONE.counts, _NONE)]
    numbers, detected = groups[0]
    if len(groups) > 1:
        numbers = np.concatenate([group_numbers for group_numbers, _ in groups])
        detected = DetectedBeats._make(
            map(np.concatenate, zip(*(group_beats for _, group_beats in groups), strict=True))
        )
    if len(numbers) == total and (numbers[1:] > numbers[:-1]).all():
        return detected
    order, by_record = numbers.argsort(), [np.zeros(total, x.dtype) for x in detected[:3]]
    for target, values in zip(by_record, detected, strict=False):
        target[numbers] = values
    beat, slot = (ranges((x.cumsum() - x)[order], x[order])[0] for x in detected[:2])
    return DetectedBeats._make(
        (*by_record, *(x[beat] for x in detected[3:-1]), detected.usable[slot])
    )


def unusable_spans(
    detected: DetectedBeats, lengths: ArrayLike, per_slot: ArrayLike
) -> tuple[Int[np.ndarray, "spans 2"], Int[np.ndarray, " spans"]]:
    """The unusable spans of all records in turn, in samples; and the record index of each span."""
    (slot,), stop_slot = (~detected.usable).nonzero(), detected.slots.cumsum()
    if not len(slot):
        return slot.reshape(0, 2), slot
    record = stop_slot.searchsorted(slot, "right")
    # With a slot between records, no span reaches from one into the next.
    apart, breaks = slot + record, np.ones(len(slot) + 1, bool)
    breaks[1:-1] = apart[1:] - apart[:-1] > 1
    record, edges = record[breaks[:-1]], np.array([slot[breaks[:-1]], slot[breaks[1:]] + 1]).T
    samples = (edges - (stop_slot - detected.slots)[record, None]) * np.asarray(per_slot)[
        record, None
    ]
    return np.minimum(samples, np.asarray(lengths)[record, None]), record


def beats_of_strip(rows: Float[np.ndarray, "7 width"], slots: int) -> DetectedBeats:
    """`beats_of_strips` for one, in a third of the time."""
    (r, *others), verdict = rows[:5].compress(rows[0] != NO_BEAT, axis=1), rows.item(-1)
    usable = _with_pauses(rows[-2, MARGIN : MARGIN + slots], _FIRST) & (verdict == USABLE)
    by_record = np.array([len(r)]), np.array([slots]), np.array([verdict == TOO_FAST])
    return DetectedBeats._make((*by_record, r.astype(np.int64), *others, usable))


def beats_of_strips(
    strips: Float[np.ndarray, "records 7 width"], slots: PerRecord
) -> DetectedBeats:
    """The beats in the rows of each record's `Strip`."""
    rows, (fields, width) = Strip(*strips.swapaxes(0, 1)), strips.shape[1:]
    record, slot = np.divmod(np.flatnonzero(rows.r != NO_BEAT), width)
    flat, at = strips.reshape(-1), record * (fields * width) + slot
    r, *others = (flat[k * width :].take(at) for k in range(5))
    verdict, grade = rows.verdict[:, 0], rows.grade[:, MARGIN:].astype(np.int8)
    grade[verdict != USABLE] = UNUSABLE
    grade = grade[np.arange(width - MARGIN, dtype=np.int16) < slots.astype(np.int16)[:, None]]
    by_record = np.bincount(record, minlength=len(slots)), slots, verdict == TOO_FAST
    usable = _with_pauses(grade, slots.cumsum() - slots)
    return DetectedBeats._make((*by_record, r.astype(np.int64), *others, usable))


def beats_of_stitched(marks: StitchedMarks, lengths: PerRecord, per_slot: int) -> DetectedBeats:
    """The beats in stitched marks.

    A record that holds no ECG has no beats, and nothing of it is usable.
    """
    rows, complexes = Ragged(marks.marks), Complexes(*marks.complexes)
    shift = steady_shifts(complexes, Records(rows.owner, len(lengths)), per_slot)
    moved = np.rint(shift)
    r = marks.position + moved.astype(np.int64)
    by_beat = [r, shift - moved, marks.confidence, *likeness_over_leads(complexes)]
    first_slot = np.cumsum(marks.slots) - marks.slots
    is_ecg, too_fast = _verdicts(marks, rows, first_slot)
    usable = _with_pauses(marks.grade, first_slot)
    counts, is_kept = marks.marks, is_inside(r, rows.repeat(lengths), per_slot)
    if not is_ecg.all():
        is_kept &= rows.repeat(is_ecg)
        usable &= is_ecg.repeat(marks.slots)
    if not is_kept.all():
        counts, by_beat = rows.count(is_kept), [x[is_kept] for x in by_beat]
    return DetectedBeats._make((counts, marks.slots, too_fast, *by_beat, usable))


def _verdicts(
    marks: StitchedMarks, rows: Ragged, first_slot: PerRecord
) -> tuple[Bool[np.ndarray, " records"], Bool[np.ndarray, " records"]]:
    """Whether each record holds ECG, and whether it is too fast."""
    usable = marks.grade == USABLE
    usable_slots, fast_slots = (
        np.add.reduceat(x, first_slot, dtype=np.int32) for x in (usable, marks.grade == TOO_FAST)
    )
    too_fast, all_false = (
        is_too_fast(fast_slots, usable_slots, marks.slots),
        np.ones(len(first_slot)),
    )
    # Only a record with very few beats can be chance.
    if is_chance(marks.marks, all_false, marks.slots).any():
        doubt = np.maximum(doubts(marks.confidence, Complexes(*marks.complexes)), 1e-7)
        all_false = np.exp(np.bincount(rows.owner, np.log(doubt), len(first_slot)))
    is_ecg = ~(too_fast | is_chance(marks.marks, all_false, marks.slots))
    # The share settles nearly every record, and far faster than `holds_ecg`.
    for k in np.flatnonzero(is_ecg & (usable_slots < LEAST_SHARE * marks.slots)):
        is_ecg[k] = holds_ecg(usable[first_slot[k] :][: marks.slots[k]], marks.slots[k])
    return is_ecg, too_fast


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
