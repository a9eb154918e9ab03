"""Examining the suspect stretches of whole records, and revising their beats and quality."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.kernel import Kernel, Step, bound
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Work
from jaxecg.engine.stream import Computed, Stream
from jaxecg.engine.tiling import Pieces, Shape
from jaxecg.io.weights import held_weights
from jaxecg.methods.arrests.network import LeadView, lead_view, typical_height
from jaxecg.methods.arrests.verdict import Arrests, Detected, find_arrests
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import ARRESTS
from jaxecg.slots import MARGIN
from jaxecg.stages.arrests.cells import Cells, cells_of, suspect_cells
from jaxecg.stages.detect.series import BeatSeries

#: The complexes' height is the median of that in up to three cells, at these shares of the beats.
_SHARES = np.array([1, 3, 5]) / 6
#: Few cells are suspect, so a CPU takes few at a time.
_CPU_SLOTS = 8 * 192

Missing = Bool[Array, "rows leads slots"]


def _views(tiles: Tile) -> LeadView:
    return jax.vmap(jax.vmap(lead_view))(tiles)


def _heights(views: LeadView, _: Missing, is_sure: Bool[Array, "rows slots"]) -> Array:
    return jax.vmap(jax.vmap(typical_height, (0, None)))(views, is_sure)


def _arrests(views: LeadView, missing: Missing, inputs: Any, weights: Weights) -> Arrests:
    views = views._replace(swing=jnp.where(missing, 0, views.swing))
    return jax.vmap(partial(find_arrests, params=ARRESTS.parameters, weights=weights))(
        views, *inputs
    )


_KERNEL = Kernel("lead_views", _views, cpu_slots=_CPU_SLOTS)


def _apply(
    stream: Stream,
    slots: Ragged,
    cells: Cells,
    step: Step,
    inputs: Callable[[Cells, Shape], Any],
    take: Callable[[Int[np.ndarray, " rows"], Any], None],
) -> None:
    """Applies a step to the cells.

    `take` gets the numbers of some cells, and what the step gave for them.
    """
    per_slot = stream.per_slot[cells.record]
    start = (cells.first - slots.starts[cells.record]) * per_slot
    length = np.minimum((cells.stop - cells.first) * per_slot, stream.lengths[cells.record] - start)

    def sequel(shape: Shape, pieces: Pieces) -> dict[Step, Any]:
        return {step: inputs(cells.only(pieces.waveform), shape)}

    def stitch(results: Iterator[Computed]) -> None:
        for result in results:
            take(result.pieces.waveform, result.output.first)

    with Stream(stream.waveforms.cut(cells.record, start, length), stream.options) as cell_stream:
        cell_stream.apply(_KERNEL, stitch, sequel=sequel)


def _in_tiles(mask: Bool[np.ndarray, " slots"], cells: Cells, shape: Shape) -> np.ndarray:
    slot = cells.first[:, None] + np.arange(-MARGIN, shape.slots - MARGIN)
    return (
        mask.take(slot, mode="clip") & (slot >= cells.first[:, None]) & (slot < cells.stop[:, None])
    )


def _marked(at: Int[np.ndarray, " beats"], slots: Ragged) -> Bool[np.ndarray, " slots"]:
    mask = np.zeros(slots.starts[-1], bool)
    mask[at] = True
    return mask


def _complex_heights(
    stream: Stream, slots: Ragged, sure: Int[np.ndarray, " beats"], records: Int[np.ndarray, " _"]
) -> Float[np.ndarray, "records leads"]:
    """The height of the complexes in each lead, from the beats in these slots; NaN without any."""
    heights = np.full((len(slots.counts), stream.leads.max()), np.nan, np.float32)
    first, stop = sure.searchsorted(slots.starts[[records, records + 1]])
    picked = sure[(first[:, None] + _SHARES * (stop - first)[:, None])[stop > first].astype(int)]
    if not picked.size:
        return heights
    cells, is_sure = cells_of(slots, picked.ravel(), picked.ravel()), _marked(sure, slots)
    in_cells = np.full((len(cells.record), heights.shape[1]), np.nan, np.float32)

    def take(numbers: np.ndarray, values: np.ndarray) -> None:
        in_cells[numbers, : values.shape[1]] = values

    _apply(stream, slots, cells, Step("heights", _heights), partial(_in_tiles, is_sure), take)
    cell = cells.own_first.searchsorted(picked, "right") - 1
    heights[cells.record[cell[:, 0]]] = np.sort(in_cells[cell], axis=1)[:, 1]
    return heights


def _examined(stream: Stream, series: BeatSeries, at: Int[np.ndarray, " beats"]) -> Arrests | None:
    """The arrests in all records' slots in turn; None if none is suspect.

    `at` has each beat's slot.
    """
    beats_detected, slots = series.detected, Ragged(series.detected.slots)
    sure_beat = ARRESTS.parameters.sure_beat
    is_doubtful = ~(series.confidence >= sure_beat)
    # A heart that is too fast for a human's would pass for fibrillation.
    cells = suspect_cells(slots, beats_detected.usable, at, is_doubtful, ~beats_detected.too_fast)
    if not len(cells.record):
        return None
    # Beats without a confidence are all in doubt, but there are no better ones to measure.
    sure = at[series.usable & ~(series.confidence < sure_beat)]
    heights = _complex_heights(stream, slots, sure, np.unique(cells.record))
    detected = beats_detected.usable, _marked(at, slots), _marked(at[is_doubtful], slots)
    whole = [*np.zeros((2, len(beats_detected.usable)), bool), beats_detected.usable.copy()]

    def inputs(batch_cells: Cells, shape: Shape) -> Any:
        masks = Detected._make(_in_tiles(mask, batch_cells, shape) for mask in detected)
        return heights[batch_cells.record, : shape.leads], masks

    def take(numbers: np.ndarray, arrests: Arrests) -> None:
        batch_cells = cells.only(numbers)
        slot, row = ranges(batch_cells.own_first, batch_cells.own_stop - batch_cells.own_first)
        for target, values in zip(whole, arrests, strict=True):
            target[slot] = values[row, slot - batch_cells.first[row] + MARGIN]

    weights = bound(held_weights, ARRESTS.weights or "", stream.options.weights)
    _apply(stream, slots, cells, Step("arrests", _arrests, weights), inputs, take)
    return Arrests._make(whole)


def revise_beats(work: Work) -> None:
    detection = work.findings["detect"]
    series, detected = detection.series, detection.series.detected
    first_slot = detected.slots.cumsum() - detected.slots
    at = series.r // series.rows.repeat(work.stream.per_slot) + series.rows.repeat(first_slot)
    if arrests := _examined(work.stream, series, at):
        fibrillating, still, usable = map(np.asarray, arrests)
        detection.revise(~(fibrillating[at] | still[at]), usable, fibrillating)
