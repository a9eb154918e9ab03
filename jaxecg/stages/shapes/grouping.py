"""The shapes of whole records: centres from a sample of each one's beats, and then every beat's."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import Rows
from jaxecg.engine.stream import Stream
from jaxecg.engine.windows import overlapping_windows, window_batches
from jaxecg.io.results.coded import Coded
from jaxecg.methods.holter.shapes import Centres, assign, find_centres
from jaxecg.methods.labels.classes import CLASSES
from jaxecg.methods.labels.outlines import outline_bytes, values_of
from jaxecg.methods.registry import GROUPER
from jaxecg.stages.detect.series import BeatSeries

PerBeat = Int[np.ndarray, " beats"]
PerRecord = Int[np.ndarray, " records"]

_MOST = GROUPER.parameters.most_shapes
#: The beats in a sample, and from how many beats on a record gets the larger.
_SAMPLED, _LONG = (128, 512), 1 << 14
#: The beats of one record that are assigned together.
_ASSIGNED = 256
#: For the size of a batch. A CPU takes few samples at a time, since spare ones are clustered too.
_SAMPLED_COST, _ASSIGNED_COST = 4, 0.5


def _centres(outlines: Any, labels: Any) -> Centres:
    return jax.vmap(find_centres, (0, 0, None))(
        jax.vmap(values_of)(outlines), labels, GROUPER.parameters
    )


def _assigned(outlines: Any, labels: Any, centres: Centres) -> Any:
    return jax.vmap(assign)(jax.vmap(values_of)(outlines), labels, centres)


def _samples(rows: Ragged, label: PerBeat, sizes: PerRecord) -> Int[np.ndarray, " sampled"]:
    """So many beats of each record, evenly spread within each label.

    Labels get places by the root of their counts, so that a few V beats in a day are not missed.
    """
    by_label = [np.flatnonzero(label == label_number) for label_number in range(len(CLASSES))]
    bounds = np.stack([label_beats.searchsorted(rows.starts) for label_beats in by_label], axis=1)
    first, counts = bounds[:-1] + np.cumsum([0, *map(len, by_label[:-1])]), np.diff(bounds, axis=0)
    roots, is_there = np.sqrt(counts).cumsum(axis=1), counts > 0
    spare = (sizes - is_there.sum(axis=1))[:, None]
    places = np.diff(np.rint(spare * roots / roots[:, -1:]), prepend=0).astype(int) + is_there
    number, group = ranges(np.zeros(places.size, int), places.ravel())
    within = (2 * number + 1) * counts.ravel()[group] // (2 * places.ravel()[group])
    return np.concatenate(by_label)[first.ravel()[group] + within]


def _group(
    stream: Stream, rows: Ragged, beats: PerBeat, label: PerBeat, outlines: np.ndarray, width: int
) -> tuple[PerBeat, Float[np.ndarray, " beats"]]:
    """The centre and the distance of each of these `beats`, which `rows` shares among records."""
    sizes = np.where(rows.counts < _LONG, *_SAMPLED)
    sample, stop = beats[_samples(rows, label[beats], sizes)], sizes.cumsum()
    shape = len(sizes), _MOST
    centres = np.zeros((*shape, width - 1), "f"), np.zeros(shape, label.dtype)
    fitted: Any = Centres._make((*centres, np.zeros(len(sizes), "f")))
    for numbers, row, _ in window_batches(stop - sizes, stop, _SAMPLED, stream, _SAMPLED_COST):
        made = stream.call("centres", _centres, outlines[sample[row], :width], label[sample[row]])
        for target, values in zip(fitted, made, strict=True):
            target[numbers] = values[: len(numbers)]
    windows = overlapping_windows(rows.counts, _ASSIGNED, 0)
    nearest, distance = np.zeros(len(beats), np.int8), np.zeros(len(beats), np.float32)
    for numbers, row, _ in window_batches(*windows[:2], [_ASSIGNED], stream, _ASSIGNED_COST):
        batch_centres = Centres._make(
            x[np.resize(windows.group[numbers], len(row))] for x in fitted
        )
        given = outlines.take(chosen := beats.take(row), axis=0)[..., :width], label.take(chosen)
        nearest[row], distance[row] = stream.call("shapes", _assigned, *given, batch_centres)
    return nearest, distance


def shape_tables(
    stream: Stream, series: BeatSeries, label: PerBeat, outlines: np.ndarray
) -> dict[str, Rows]:
    """The rows of the shapes, by table."""
    counts = series.rows.count(series.usable)
    counts[counts < GROUPER.parameters.fewest_beats] = 0
    widths = outline_bytes(stream.leads) * (counts > 0)
    shape = np.full(len(label), np.nan, np.float32)
    sizes, typical = np.zeros((2, len(counts), _MOST), int)
    for width in np.unique(widths[widths > 0]).tolist():
        records = widths == width
        beats, rows = (
            np.flatnonzero(series.usable & series.rows.repeat(records)),
            Ragged(counts[records]),
        )
        nearest, distance = _group(stream, rows, beats, label, outlines, width)
        group = rows.repeat(np.arange(len(rows.counts), dtype=np.int32) * _MOST) + nearest
        size = np.bincount(group, minlength=len(rows.counts) * _MOST).reshape(-1, _MOST)
        least, best = np.full(size.size, np.inf, np.float32), np.full(size.size, len(label))
        np.fmin.at(least, group, distance)
        (closest,) = (~(distance > least[group])).nonzero()
        np.minimum.at(best, group[closest], beats[closest])
        order = np.argsort(-size, axis=1, kind="stable")
        shape[beats] = order.argsort(axis=1).ravel()[group] + 1
        sizes[records] = np.take_along_axis(size, order, axis=1)
        typical[records] = np.take_along_axis(best.reshape(size.shape), order, axis=1)
    example = typical[sizes > 0]
    columns = {
        "shape": sizes.nonzero()[1] + 1,
        "label": Coded(CLASSES, label[example]),
        "beats": sizes[sizes > 0],
        "typical_s": series.r[example] / series.fs[example],
    }
    return {
        "beats": Rows({"shape": shape}, series.rows.counts),
        "shapes": Rows(columns, np.count_nonzero(sizes, axis=1)),
    }
