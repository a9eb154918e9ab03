"""Applying a detector. What follows from its marks is worked out only when it is asked for."""

import numpy as np
from jaxtyping import Int

from jaxecg.engine.direct import call_on_whole
from jaxecg.engine.stage import Work
from jaxecg.engine.stitching import stitch_marks
from jaxecg.engine.stream import Stream
from jaxecg.methods.choice import MethodLike
from jaxecg.methods.common.quality import TOO_FAST
from jaxecg.slots import NO_BEAT
from jaxecg.stages.detect.beats import (
    RecordBeats,
    beats_of_stitched,
    beats_of_strip,
    peaks_of_stitched,
)
from jaxecg.stages.detect.kernel import beat_kernel
from jaxecg.stages.detect.one_tile import strip_program
from jaxecg.stages.detect.series import BeatSeries, beat_series


class Detection:
    _strip = _series = None

    def __init__(self, work: Work, method: MethodLike) -> None:
        self._signals, self._stream = work.signals, work.stream
        traces, options = work.stream.traces, work.stream.options
        if options.is_one_strip:
            name, program = strip_program(method, traces[0].per_slot)
            self._strip = call_on_whole(name, program, traces[0], options)
        if self._strip is None:
            kernel = beat_kernel(method, options.weights)
            self._stitched = stitch_marks(kernel, work.stream, work.stream.lengths)

    def peaks(self) -> tuple[list[Int[np.ndarray, " beats"]], list[bool]]:
        """`r` and `too_fast` of `records`. The other fields take a tenth of a strip's time."""
        if self._strip is None:
            return peaks_of_stitched(self._stitched, self._stream)
        marked = self._strip[0].astype(np.int64)
        return [marked[marked != NO_BEAT]], [self._strip.item(-1) == TOO_FAST]

    def records(self) -> list[RecordBeats]:
        """A signal's own beats take the place of the detector's."""
        if self._strip is None:
            found = beats_of_stitched(self._stitched, self._stream.lengths, self._stream.per_slot)
        else:
            found = [beats_of_strip(self._strip, self._stream.traces[0])]
        return [
            own if signal.beats is None else own.with_beats(signal.beats)
            for own, signal in zip(found, self._signals, strict=True)
        ]

    @property
    def series(self) -> BeatSeries:
        if self._series is None:
            self._series = beat_series(self._signals, self.records())
        return self._series


def beats_in_each_lead(stream: Stream, method: MethodLike) -> list[RecordBeats]:
    """For every lead of every trace in turn; none for a trace that has only one."""
    kernel = beat_kernel(method, stream.options.weights)._replace(each_lead=True)
    lengths, per_slot = (np.repeat(x, stream.leads) for x in (stream.lengths, stream.per_slot))
    stitched = stitch_marks(kernel, stream, lengths, least_leads=2)
    return beats_of_stitched(stitched, lengths, per_slot)
