"""`mexhat`, as tuned: R peaks as chains of Mexican hat modulus maxima.

Zhu H, Qin S, Cao Y. Detection method for R-wave of ECG signal with wavelet transform (in Chinese).
Journal of Chongqing University, Natural Science Edition, 2002: 108-111.

`paper_exact.mexhat` describes the method. This form departs from that one in the steps that all
tuned methods share, and on these points:

- The scales. They are 24, 12, 6 and 3 ms. The two finest are computed only at the chains.
- The thresholds. They are the shares of the running level that `morph:paper` has.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from jaxtyping import Array, Float

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.marr import marr_taps, mexican_hat_transform
from jaxecg.dsp.peaks import row_peaks
from jaxecg.dsp.windows import take_windows
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_tuned.maxima import above_modulus_threshold, follow_chains
from jaxecg.methods.paper_tuned.parameters import MexhatParameters
from jaxecg.methods.paper_tuned.shared import PAPER_SLOT, at_paper_rate, marks
from jaxecg.slots import SLOT_S


def _in_samples(widths_s: Sequence[float]) -> list[float]:
    return [width * PAPER_SLOT / SLOT_S for width in widths_s]


def scales_of(tile: Tile, widths_s: Sequence[float]) -> dict[str, Float[Array, " n"]]:
    scales = mexican_hat_transform(at_paper_rate(tile), _in_samples(widths_s))
    return {f"scale {1000 * s:.10g} ms": x for s, x in zip(widths_s, scales, strict=True)}


def stages(tile: Tile, params: MexhatParameters) -> dict[str, Float[Array, " n"]]:
    return scales_of(tile, params.widths_s)


def detect(tile: Tile, params: MexhatParameters) -> Marks:
    x, widths = at_paper_rate(tile), _in_samples(params.widths_s)
    coarse, fine = (mexican_hat_transform(x, [width])[0] for width in widths[:2])
    chains = follow_chains(coarse, fine, round(widths[0]))
    beat = above_modulus_threshold(tile, chains, params.threshold)
    index = chains.position
    # The finer scales only locate R, so they are computed at the chains alone.
    for coarser, width in pairwise(widths[1:]):
        taps, reach = marr_taps(width), round(coarser)
        band = np.stack([np.pad(taps, (k, 2 * reach - k)) for k in range(2 * reach + 1)], axis=1)
        scale = matmul(take_windows(x, index - len(band) // 2, len(band)), band)
        index += row_peaks(scale * chains.sign[:, None])[1] - reach
    decision = params.threshold.decision
    return marks(tile, beat, chains.coarse, index, chains.sign, params.snap_s, decision)
