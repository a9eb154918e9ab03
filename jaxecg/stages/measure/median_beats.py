"""The median beats of whole records."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.anchors import Anchors
from jaxecg.engine.kernel import Kernel, bound
from jaxecg.engine.stream import Computed, Stream
from jaxecg.methods.measuring.median_beat import MedianBeat, median_of_strip, median_of_strips
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, MOST_BEATS, MeasureParameters
from jaxecg.stages.detect.series import BeatSeries
from jaxecg.stages.measure.strips import Strips, choose_strips

#: The beats of a strip, laid side by side, take this many times the memory of detection.
_MEMORY = 2


class MedianBeats(NamedTuple):
    """The median beats of records with the same number of leads, and of samples in a slot."""

    records: Int[np.ndarray, " records"]
    #: Each field has a row for each of them.
    beats: MedianBeat
    #: The mean interval in the strips that they come from.
    rr_ms: Float[np.ndarray, " records"]


def _medians_of_strips(params: MeasureParameters, *strips: Any) -> MedianBeat:
    return jax.vmap(partial(median_of_strip, params=params))(*strips)


def median_beats(
    stream: Stream, series: BeatSeries, params: MeasureParameters
) -> list[MedianBeats]:
    """The median beat of each record.

    Only the chosen strips are read. A record without a usable beat is in no result.
    """
    if not series.usable.any():
        return []
    strips, per_group = choose_strips(stream, series), []
    of_strips, rr_ms = _of_strips(strips, stream, params), strips.rows.means(strips.rr_ms)
    for (leads, per_slot), beats in of_strips.items():
        is_alike = (stream.leads == leads) & (stream.per_slot == per_slot)
        numbers = np.flatnonzero(is_alike & (strips.rows.counts > 0))
        counts = strips.rows.counts[numbers]
        first = np.cumsum(counts) - counts
        if (counts > 1).any():
            beats = _joined(beats, first, counts, stream, params)
        per_group.append(MedianBeats(numbers, beats, rr_ms[numbers]))
    return per_group


def _of_strips(strips: Strips, stream: Stream, params: MeasureParameters) -> dict[Any, MedianBeat]:
    """The strips' median beats, by their leads and samples in a slot."""
    medians: dict[Any, MedianBeat] = {}
    with Stream(strips.waveforms, stream.options) as strip_stream:
        row = np.zeros(len(strips.waveforms), int)
        for leads, per_slot in np.unique(
            [strip_stream.leads, strip_stream.per_slot], axis=1
        ).T.tolist():
            is_alike = (strip_stream.leads == leads) & (strip_stream.per_slot == per_slot)
            row[is_alike] = np.arange(count := np.count_nonzero(is_alike))
            shapes = [(leads, BEAT_SLOTS * per_slot), (leads,), (leads,), (), (), (), (leads,), ()]
            medians[leads, per_slot] = MedianBeat._make(np.empty((count, *x), "f") for x in shapes)

        def stitch(results: Iterator[Computed]) -> None:
            for pieces, shape, output, _ in results:
                for target, values in zip(
                    medians[shape.leads, shape.per_slot], output, strict=True
                ):
                    target[row[pieces.waveform]] = values

        kernel = Kernel("median_beat", bound(_medians_of_strips, params), relative_memory=_MEMORY)
        strip_stream.apply(kernel, stitch, Anchors(strips.r, strips.beats, strip_stream.lengths))
    return medians


def _joined(
    strips: MedianBeat,
    first: Int[np.ndarray, " records"],
    counts: Int[np.ndarray, " records"],
    stream: Stream,
    params: MeasureParameters,
) -> MedianBeat:
    joiner = bound(median_of_strips, params=params)
    beats: Sequence[Any] = [x[first] for x in strips]
    for record in np.flatnonzero(counts > 1):
        rows = slice(first[record], first[record] + counts[record])
        padded_strips = [np.zeros((MOST_BEATS, *x.shape[1:]), x.dtype) for x in strips]
        for target, values in zip(padded_strips, strips, strict=True):
            target[: counts[record]] = values[rows]
        joined = stream.call("median_of_strips", joiner, MedianBeat._make(padded_strips))
        for target, values in zip(beats, joined, strict=True):
            target[record] = values
    return MedianBeat._make(beats)
