"""The signal around each beat in each lead, as the classifier takes it."""

from collections.abc import Iterator

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxecg.engine.anchors import Anchors
from jaxecg.engine.kernel import Kernel
from jaxecg.engine.stream import Computed, Stream
from jaxecg.engine.tiling import TILE_SLOTS, Pieces, Shape
from jaxecg.methods.common.decimation import DECIMATED_SLOT
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.labels.shapes import BEFORE, EXCERPT, PADDING, steps_of
from jaxecg.stages.detect.series import BeatSeries


def _steps_of_leads(tiles: Tile) -> Float[Array, "rows leads steps"]:
    """The decimated leads, one in each row as in the detectors, so that XLA can share work."""
    leads = Tile(*(x.reshape(-1, x.shape[2]) for x in tiles))
    return jax.vmap(steps_of)(leads).reshape(*tiles.samples.shape[:2], -1)


_KERNEL = Kernel("decimate", _steps_of_leads)


def prepare_excerpts(stream: Stream) -> None:
    """Has the detector keep the signal that it decimates anyway. The shortest records need none."""
    if any(shape.slots > TILE_SLOTS[0] for shape in stream.shapes):
        stream.bring_along(_KERNEL, DECIMATED_SLOT * np.float32().itemsize)


class Excerpts:
    """Cuts the excerpts of some beats at a time, so that a long record's are never all held."""

    def __init__(
        self, stream: Stream, series: BeatSeries, chosen: Int[np.ndarray, " beats"] | None = None
    ) -> None:
        """With `chosen`, which ascend, the beats are numbered among those."""
        r, precise, counts = series.r, series.precise, series.rows.counts
        if chosen is not None:
            r, precise = r[chosen], precise[chosen]
            counts = np.diff(chosen.searchsorted(series.rows.starts))
        self._stream, self._anchors = stream, Anchors(r, counts, stream.lengths)
        steps = precise * (DECIMATED_SLOT / stream.per_slot).repeat(counts)
        self._step = np.floor(steps).astype(np.int64)
        #: How far each mark lies past its step.
        self.phase = (steps - self._step).astype(np.float32)

    def of(self, beats: slice, leads: int) -> Float[np.ndarray, "leads beats excerpt"]:
        """The excerpts of those of these beats whose records have so many leads."""
        excerpts = np.zeros((leads, beats.stop - beats.start, EXCERPT), np.float32)

        def owned(shape: Shape, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
            slots = pieces.first_slot, pieces.stop_slot
            beat, tile, _ = self._anchors.within(pieces, *slots, shape.per_slot)
            wanted = (beat >= beats.start) & (beat < beats.stop)
            return beat[wanted], tile[wanted]

        def has_beats(shape: Shape, pieces: Pieces) -> bool:
            first, stop = self._anchors.numbers(
                pieces, pieces.first_slot, pieces.stop_slot, shape.per_slot
            )
            overlaps = np.maximum(first, beats.start) < np.minimum(stop, beats.stop)
            return shape.leads == leads and overlaps.any()

        def stitch(results: Iterator[Computed]) -> None:
            for pieces, shape, steps, _ in results:
                beat, tile = owned(shape, pieces)
                origin = pieces.origin // shape.per_slot * DECIMATED_SLOT
                start = self._step[beat] - origin[tile] + (PADDING - BEFORE)
                windows = sliding_window_view(steps, EXCERPT, axis=2)
                for lead, excerpt in enumerate(excerpts):
                    excerpt[beat - beats.start] = windows[tile, lead, start]

        self._stream.apply(_KERNEL, stitch, wanted=has_beats)
        return excerpts
