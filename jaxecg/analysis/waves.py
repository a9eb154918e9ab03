"""Delineation over many traces, each with its beats given as anchors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.analysis.kernels import wave_kernel
from jaxecg.engine.devices import within_memory
from jaxecg.engine.options import Options
from jaxecg.engine.stream import stream
from jaxecg.engine.tiling import Trace
from jaxecg.slots import AMPLITUDES, WAVE_POINTS

_P, _QRS, _T = slice(0, 3), slice(3, 7), slice(7, 10)
# The segmenter's activations, which should stay in a CPU's cache.
_APPETITE = 5


class Delineation(NamedTuple):
    """The beats of all traces, one after the other. NaN is an absent wave."""

    points: Float[np.ndarray, "beats 10"]
    #: In the unit of the samples.
    amplitudes: Float[np.ndarray, "beats 5"]


def find_waves(traces: Sequence[Trace], method: str, options: Options) -> Delineation:
    kernel = wave_kernel(method, options.weights)
    anchors = [np.empty(0, np.int64) if t.anchors is None else t.anchors for t in traces]
    counts = [len(r) for r in anchors]
    starts = np.cumsum([0, *counts]).tolist()
    points = np.full((starts[-1], len(WAVE_POINTS)), np.nan)
    amplitudes = np.full((starts[-1], len(AMPLITUDES)), np.nan, np.float32)
    with_beats = [
        t if count else t._replace(length=0) for t, count in zip(traces, counts, strict=True)
    ]

    def work(options: Options) -> None:
        for batch in stream(kernel, with_beats, options, _APPETITE):
            per_slot = batch.shape.per_slot
            for row, (trace, origin, first, stop) in enumerate(batch.pieces):
                r = anchors[trace]
                begin, end = r.searchsorted((origin + first * per_slot, origin + stop * per_slot))
                own = slice(starts[trace] + begin, starts[trace] + end)
                slot = (r[begin:end] - origin) // per_slot
                points[own] = batch.output.points[row, slot]
                amplitudes[own] = batch.output.amplitudes[row, slot]

    within_memory(work, options)
    r = np.concatenate([np.empty(0, np.int64), *anchors])
    points += r[:, None]
    trace = np.repeat(np.arange(len(traces)), counts)
    length, per_slot = (
        np.array([(t.length, t.per_slot) for t in traces], int).reshape(-1, 2)[trace].T
    )
    # Of given beats that share a slot, the last one was delineated.
    hidden = (np.diff(r // per_slot, append=-1) == 0) & (np.diff(trace, append=-1) == 0)
    points[hidden], amplitudes[hidden] = np.nan, np.nan
    outside = (points < 0) | (points >= length[:, None])
    for wave, amplitude in ((_P, 0), (_T, -1)):
        cut = outside[:, wave].any(axis=1)
        points[cut, wave], amplitudes[cut, amplitude] = np.nan, np.nan
    points[:, _QRS] = points[:, _QRS].clip(0, length[:, None] - 1)
    return Delineation(points, amplitudes)
