"""Applying a detector. What follows from its marks is worked out only when it is asked for."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxecg.arithmetic import ceil_div
from jaxecg.engine.direct import call_on_whole
from jaxecg.engine.kernel import Step
from jaxecg.engine.ragged import Ragged, spans_of
from jaxecg.engine.stage import Work
from jaxecg.engine.stitching import StitchedMarks, stitch_marks
from jaxecg.engine.stream import Computed, Stream
from jaxecg.engine.tiling import STRIP_SLOTS, Pieces, Shape
from jaxecg.methods.choice import MethodLike
from jaxecg.methods.common.quality import TOO_FAST
from jaxecg.slots import NO_BEAT
from jaxecg.stages.detect.beats import (
    DetectedBeats,
    PerRecord,
    RecordBeats,
    beats_of_stitched,
    beats_of_strip,
    beats_of_strips,
    in_order,
)
from jaxecg.stages.detect.kernel import beat_kernel
from jaxecg.stages.detect.one_tile import settling, strip_program
from jaxecg.stages.detect.series import BeatSeries, beat_series


class Detection:
    _strip = _series = None
    #: The results for records that are one short tile, with those of `Work.after_beats`.
    strips: Sequence[Computed] = ()
    #: The records whose beats or quality have changed since, so that those results are outdated.
    is_revised: Bool[np.ndarray, " records"] | None = None

    def __init__(self, work: Work, method: MethodLike) -> None:
        self._signals, self._stream, self._sequels = work.signals, work.stream, work.after_beats
        waveforms, options = work.stream.waveforms.kinds, work.stream.options
        # The strip's program holds the shipped weights.
        if options.is_one_strip and not options.weights:
            name, program = strip_program(method, waveforms[0].per_slot)
            self._strip = call_on_whole(name, program, waveforms[0], options)
        if self._strip is None:
            kernel, stitch = (
                beat_kernel(method, options.weights),
                partial(stitch_marks, work.stream.lengths),
            )
            self._stitched, self.strips = work.stream.apply(kernel, stitch, sequel=self._steps)

    @cached_property
    def _has_given_beats(self) -> bool:
        return any(signal.beats is not None for signal in self._signals.kinds)

    def _steps(self, shape: Shape, pieces: Pieces) -> dict[Step, Any]:
        if shape.slots not in STRIP_SLOTS:
            return {}
        steps = {settling(shape.per_slot): self._stream.lengths[pieces.waveform].astype(np.int32)}
        for sequel in () if self._has_given_beats else self._sequels:
            steps |= sequel(shape, pieces)
        return steps

    def peaks(self) -> tuple[list[Int[np.ndarray, " beats"]], list[bool]]:
        """`r` and `too_fast` of `records`. The other fields take a tenth of a strip's time."""
        if self._strip is None:
            detected = self.detected()
            return [
                detected.r[span] for span in spans_of(detected.counts)
            ], detected.too_fast.tolist()
        marked = self._strip[0].astype(np.int64)
        return [marked[marked != NO_BEAT]], [self._strip.item(-1) == TOO_FAST]

    def detected(self) -> DetectedBeats:
        """The beats of all records. A signal's own beats take the place of the detector's."""
        if self._strip is None:
            lengths, per_slot = self._stream.lengths, self._stream.per_slot
            detected = _found(self._stitched, self.strips, lengths, per_slot)
        else:
            (waveform,) = self._stream.waveforms.kinds
            detected = beats_of_strip(self._strip, ceil_div(waveform.length, waveform.per_slot))
        if not self._has_given_beats:
            return detected
        pairs = zip(detected.records(), self._signals.kinds, strict=True)
        return DetectedBeats.of(
            [x if result.beats is None else x.with_beats(result.beats) for x, result in pairs]
        )

    def records(self) -> list[RecordBeats]:
        return self.detected().records()

    def revise(
        self,
        kept: Bool[np.ndarray, " beats"],
        usable: Bool[np.ndarray, " slots"],
        fibrillating: Bool[np.ndarray, " slots"],
    ) -> None:
        """Revises the beats and the quality that later stages get in `series`."""
        detected, rows = self.series.detected, self.series.rows
        same = (
            Ragged(detected.slots).count((usable == detected.usable) & ~fibrillating)
            == detected.slots
        )
        self.is_revised = ~same | (rows.count(kept) < rows.counts)
        if self.is_revised.any():
            detected = detected.with_only(kept)._replace(usable=usable)
            self._series = beat_series(
                self._signals, detected, fibrillating if fibrillating.any() else None
            )

    def replace(self, series: BeatSeries, is_changed: Bool[np.ndarray, " records"]) -> None:
        """Gives later stages this `series`, in which the changed records have other beats."""
        self._series = series
        self.is_revised = is_changed if self.is_revised is None else is_changed | self.is_revised

    @property
    def series(self) -> BeatSeries:
        if self._series is None:
            self._series = beat_series(self._signals, self.detected())
        return self._series


def _found(
    stitched: Sequence[StitchedMarks],
    strips: Sequence[Computed],
    lengths: PerRecord,
    per_slot: PerRecord,
) -> DetectedBeats:
    groups = [
        (
            marks.waveforms,
            beats_of_stitched(marks, lengths[marks.waveforms], per_slot.item(marks.waveforms[0])),
        )
        for marks in stitched
    ]
    for width in {strip.shape.slots for strip in strips}:
        alike = [strip for strip in strips if strip.shape.slots == width]
        numbers = np.concatenate([result.pieces.waveform for result in alike])
        rows = np.concatenate([result.output.first for result in alike])
        groups.append((numbers, beats_of_strips(rows, -(-lengths[numbers] // per_slot[numbers]))))
    return in_order(groups, len(lengths))


def beats_in_each_lead(stream: Stream, method: MethodLike) -> DetectedBeats:
    """The beats of every lead of every waveform in turn; no slots for a waveform with only one."""
    kernel = beat_kernel(method, stream.options.weights)._replace(each_lead=True)
    lengths, per_slot = (np.repeat(x, stream.leads) for x in (stream.lengths, stream.per_slot))
    stitch = partial(stitch_marks, lengths)
    stitched, _ = stream.apply(kernel, stitch, wanted=lambda shape, _: shape.leads > 1)
    return _found(stitched, [], lengths, per_slot)
