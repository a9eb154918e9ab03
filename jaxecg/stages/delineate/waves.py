"""The waves of single leads, whose beats are given as anchors."""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxecg.engine.anchors import ranges
from jaxecg.engine.kernel import Kernel
from jaxecg.engine.stitching import stitch_at_anchors
from jaxecg.engine.stream import Stream
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import DELINEATORS, Algorithm
from jaxecg.stages.delineate.columns import AMPLITUDES, WAVE_POINTS
from jaxecg.stages.kernels import bind, method_kernel, only_lead, program_name

#: Each wave's columns among the points, and the columns of the heights of P and T.
_P, _QRS, _T = slice(0, 3), slice(3, 7), slice(7, 10)
_P_HEIGHT, _T_HEIGHT = 0, -1
#: The segmenter needs this many times the memory of detection.
_MEMORY = 5


class LeadWaves(NamedTuple):
    """The waves of each beat in each lead of each waveform in turn. NaN is an absent wave."""

    #: Sample indices, in the order of WAVE_POINTS.
    points: Float[np.ndarray, "rows 10"]
    #: In the order of AMPLITUDES.
    amplitudes: Float[np.ndarray, "rows 5"]


def _delineate(algorithm: Algorithm, tiles: Tile, anchors: Any, weights: Any = None) -> Any:
    in_lead = bind(algorithm, weights)
    return jax.vmap(lambda tile, lead_anchors: in_lead(only_lead(tile), lead_anchors))(
        tiles, anchors
    )


def wave_kernel(method: MethodLike, weights: Path | None = None) -> Kernel:
    name, algorithm = program_name("delineate", method), look_up(DELINEATORS, method)
    sizes = {"relative_memory": _MEMORY, "cpu_slots": TILE_SLOTS[-1] // _MEMORY}
    return method_kernel(name, _delineate, algorithm, weights, each_lead=True, **sizes)


def find_waves(
    stream: Stream,
    r: Int[np.ndarray, " beats"],
    counts: Int[np.ndarray, " waveforms"],
    method: MethodLike,
) -> LeadWaves:
    """The waves in each lead.

    `r` has so many beats for each waveform in turn. Amplitudes are in the unit of the samples.
    """
    waveform = np.arange(len(counts)).repeat(stream.leads)
    beat, lead = ranges((counts.cumsum() - counts)[waveform], counts[waveform])
    points = np.full((len(beat), len(WAVE_POINTS)), np.nan)
    amplitudes = np.full((len(beat), len(AMPLITUDES)), np.nan, np.float32)
    kernel = wave_kernel(method, stream.options.weights)
    stitch_at_anchors(kernel, stream, r, counts, (points, amplitudes))
    points += r[beat, None]

    # A P or T that the record's end cuts is absent. A QRS is there, and ends with the record.
    length = stream.lengths[waveform][lead, None]
    outside = (points < 0) | (points >= length)
    for wave, height in ((_P, _P_HEIGHT), (_T, _T_HEIGHT)):
        is_cut = outside[:, wave].any(axis=1)
        points[is_cut, wave], amplitudes[is_cut, height] = np.nan, np.nan
    points[:, _QRS] = points[:, _QRS].clip(0, length - 1)
    return LeadWaves(points, amplitudes)
