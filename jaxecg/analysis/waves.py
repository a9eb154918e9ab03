"""The waves of single leads, whose beats are given as anchors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecg.analysis.kernels import wave_kernel
from jaxecg.engine.options import Options
from jaxecg.engine.stitching import stitch_at_anchors
from jaxecg.engine.tiling import Trace
from jaxecg.tables import AMPLITUDES, WAVE_POINTS

#: Each wave's columns among the points, and the columns of the heights of P and T.
_P, _QRS, _T = slice(0, 3), slice(3, 7), slice(7, 10)
_P_HEIGHT, _T_HEIGHT = 0, -1
#: The segmenter needs this many times the memory of detection, so its batches are smaller.
_RELATIVE_MEMORY = 5


class LeadWaves(NamedTuple):
    """A row for each beat of each trace in turn. NaN is an absent wave."""

    #: Sample indices, in the order of WAVE_POINTS.
    points: Float[np.ndarray, "rows 10"]
    #: In the order of AMPLITUDES.
    amplitudes: Float[np.ndarray, "rows 5"]


def find_waves(traces: Sequence[Trace], method: str, options: Options) -> LeadWaves:
    """Amplitudes are in the unit of the samples."""
    anchors = [np.empty(0, np.int64) if t.anchors is None else t.anchors for t in traces]
    r = np.concatenate([np.empty(0, np.int64), *anchors])
    points = np.full((len(r), len(WAVE_POINTS)), np.nan)
    amplitudes = np.full((len(r), len(AMPLITUDES)), np.nan, np.float32)
    kernel = wave_kernel(method, options.weights)
    stitch_at_anchors(kernel, traces, options, _RELATIVE_MEMORY, into=(points, amplitudes))
    points += r[:, None]

    # A P or T that the record's end cuts is absent. A QRS is there, and ends with the record.
    length = np.repeat([t.length for t in traces], [len(own) for own in anchors])[:, None]
    outside = (points < 0) | (points >= length)
    for wave, height in ((_P, _P_HEIGHT), (_T, _T_HEIGHT)):
        is_cut = outside[:, wave].any(axis=1)
        points[is_cut, wave], amplitudes[is_cut, height] = np.nan, np.nan
    points[:, _QRS] = points[:, _QRS].clip(0, length - 1)
    return LeadWaves(points, amplitudes)
