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
    FoundBeats,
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
        traces, options = work.stream.traces.kinds, work.stream.options
        if options.is_one_strip:
            name, program = strip_program(method, traces[0].per_slot)
            self._strip = call_on_whole(name, program, traces[0], options)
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
        steps = {settling(shape.per_slot): self._stream.lengths[pieces.trace].astype(np.int32)}
        for sequel in () if self._has_given_beats else self._sequels:
            steps |= sequel(shape, pieces)
        return steps

    def peaks(self) -> tuple[list[Int[np.ndarray, " beats"]], list[bool]]:
        """`r` and `too_fast` of `records`. The other fields take a tenth of a strip's time."""
        if self._strip is None:
            found = self.found()
            return [found.r[span] for span in spans_of(found.counts)], found.too_fast.tolist()
        marked = self._strip[0].astype(np.int64)
        return [marked[marked != NO_BEAT]], [self._strip.item(-1) == TOO_FAST]

    def found(self) -> FoundBeats:
        """A signal's own beats take the place of the detector's."""
        if self._strip is None:
            lengths, per_slot = self._stream.lengths, self._stream.per_slot
            found = _found(self._stitched, self.strips, lengths, per_slot)
        else:
            (trace,) = self._stream.traces.kinds
            found = beats_of_strip(self._strip, ceil_div(trace.length, trace.per_slot))
        if not self._has_given_beats:
            return found
        pairs = zip(found.records(), self._signals.kinds, strict=True)
        return FoundBeats.of(
            [x if own.beats is None else x.with_beats(own.beats) for x, own in pairs]
        )

    def records(self) -> list[RecordBeats]:
        return self.found().records()

    def revise(
        self,
        kept: Bool[np.ndarray, " beats"],
        usable: Bool[np.ndarray, " slots"],
        fibrillating: Bool[np.ndarray, " slots"],
    ) -> None:
        """Later stages get these in `series`."""
        found, rows = self.series.found, self.series.rows
        same = Ragged(found.slots).count((usable == found.usable) & ~fibrillating) == found.slots
        self.is_revised = ~same | (rows.count(kept) < rows.counts)
        if self.is_revised.any():
            found = found.with_only(kept)._replace(usable=usable)
            self._series = beat_series(
                self._signals, found, fibrillating if fibrillating.any() else None
            )

    def replace(self, series: BeatSeries, is_changed: Bool[np.ndarray, " records"]) -> None:
        """Later stages get this `series`, in which those records have other beats."""
        self._series = series
        self.is_revised = is_changed if self.is_revised is None else is_changed | self.is_revised

    @property
    def series(self) -> BeatSeries:
        if self._series is None:
            self._series = beat_series(self._signals, self.found())
        return self._series


def _found(
    stitched: Sequence[StitchedMarks],
    strips: Sequence[Computed],
    lengths: PerRecord,
    per_slot: PerRecord,
) -> FoundBeats:
    groups = [
        (own.traces, beats_of_stitched(own, lengths[own.traces], per_slot.item(own.traces[0])))
        for own in stitched
    ]
    for width in {own.shape.slots for own in strips}:
        alike = [own for own in strips if own.shape.slots == width]
        numbers = np.concatenate([own.pieces.trace for own in alike])
        rows = np.concatenate([own.output.first for own in alike])
        groups.append((numbers, beats_of_strips(rows, -(-lengths[numbers] // per_slot[numbers]))))
    return in_order(groups, len(lengths))


def beats_in_each_lead(stream: Stream, method: MethodLike) -> FoundBeats:
    """For every lead of every trace in turn; no slots for a trace that has only one."""
    kernel = beat_kernel(method, stream.options.weights)._replace(each_lead=True)
    lengths, per_slot = (np.repeat(x, stream.leads) for x in (stream.lengths, stream.per_slot))
    stitch = partial(stitch_marks, lengths)
    stitched, _ = stream.apply(kernel, stitch, wanted=lambda shape, _: shape.leads > 1)
    return _found(stitched, [], lengths, per_slot)
