"""`dwt`, as tuned: R from a wavelet scale, Q and S by plane geometry.

Wang L, Guo X, Hui Y, He Y. Research and implementation of QRS wave feature extraction algorithm
based on wavelet transform (in Chinese). Automation & Instrumentation (ISSN 1001-9944), 2018, no. 9:
6-9, 14.

`paper_exact.dwt` describes the method. This form departs from that one in the steps that all tuned
methods share, and on these points:

- Which transform, and its delay. It is undecimated, and centred on its main lobe.
- What a pair is. The highest and the lowest value within 67 ms of a candidate. Their distance must
  exceed the threshold.
- The threshold. It is learnt anew every 1.4 s, and stays above a quarter of the usual pair. Learnt
  once, it does not survive a noisy start.
- The place of R. R is the signal's extreme along the whole pair.
- The rule of 0.4 RR. The mean is that of the surrounding 7 s, and the distance is at most 0.44 s.
- What the second search accepts. The strongest candidate.
- The transform before the search for Q and S. That step is left out: the turn is the signal's own.
  Only points below the chord count.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.dsp.filters import fir
from jaxecg.dsp.peaks import block_peaks, row_peaks, suppress
from jaxecg.dsp.wavelets import atrous_taps, wavelet_filters
from jaxecg.dsp.windows import neighbours, take_windows
from jaxecg.methods.common.delineation import Waves, first_true, measure, outward
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.pooling import GROUP, group_sum, to_slots
from jaxecg.methods.common.tile import Tile, rescale_index
from jaxecg.methods.paper_tuned.denoisers import lowest_band, wavelet_baseline
from jaxecg.methods.paper_tuned.parameters import DwtParameters
from jaxecg.methods.paper_tuned.shared import (
    PAPER_SLOT,
    above_given_threshold,
    at_paper_rate,
    marks,
    real_peaks,
    samples,
    typical_peak,
)
from jaxecg.methods.paper_tuned.step_parameters import Chord
from jaxecg.slots import SLOT_S


def detail_taps(wavelet: str, level: int) -> tuple[Float[np.ndarray, " k"], int]:
    """The undecimated filter of a level, signed to follow the signal, and its main lobe."""
    taps = atrous_taps(*wavelet_filters(wavelet), level)
    lobe = int(np.abs(taps).argmax())
    return np.sign(taps[lobe]) * taps, lobe


def centred(taps: Float[np.ndarray, " k"], on: int) -> Float[np.ndarray, " m"]:
    return np.pad(taps, (max(len(taps) - 1 - 2 * on, 0), max(2 * on + 1 - len(taps), 0)))


def stages(tile: Tile, params: DwtParameters) -> dict[str, Float[Array, " n"]]:
    x = at_paper_rate(tile)
    level = x - lowest_band(x, params.baseline)
    detail = fir(level, centred(*detail_taps(params.wavelet, params.level)))
    return {"without baseline": level, "detail": detail}


def _threshold(
    top: Float[Array, " slots"], bottom: Float[Array, " slots"], tile: Tile, params: DwtParameters
) -> Float[Array, " slots"]:
    """The paper's rule for the first seconds, learnt anew around every group of slots."""
    reach = round(params.learning_s / SLOT_S / 2)

    def mean_of_largest(x: Float[Array, " slots"]) -> Float[Array, " groups"]:
        x = jnp.where(tile.recorded, x, 0)
        rows = neighbours(x, GROUP // 2 - reach, GROUP // 2 + reach - 1)
        window = jnp.stack([row[::GROUP] for row in rows], axis=1)
        rank = (window[:, None, :] > window[:, :, None]).sum(axis=2)
        chosen = (rank < params.extremes) & (window > 0)
        return (window * chosen).sum(axis=1) / jnp.maximum(chosen.sum(axis=1), 1)

    return params.share * to_slots(mean_of_largest(top) + mean_of_largest(bottom))


def detect(tile: Tile, params: DwtParameters) -> Marks:
    level, detail = stages(tile, params).values()
    index = block_peaks(jnp.abs(detail), PAPER_SLOT)[1]
    reach = samples(params.pair_s)
    start = jnp.clip(index - reach, 0, len(detail) - 2 * reach)
    pair = take_windows(detail, start, 2 * reach)
    (high, at_high), (low, at_low) = row_peaks(pair), row_peaks(-pair)
    size = high + low
    valid = real_peaks(tile, size, index, params.decision)
    rows = detail.reshape(-1, PAPER_SLOT)
    threshold = _threshold(rows.max(axis=1), -rows.min(axis=1), tile, params)
    threshold = jnp.maximum(threshold, params.least_share * typical_peak(size, valid, 3))
    beat = above_given_threshold(size, threshold, index, valid, params.decision)

    beats, span = (group_sum(x.astype(jnp.float32), 2) for x in (beat, tile.recorded))
    too_close = params.close_rr * to_slots(span * PAPER_SLOT / jnp.maximum(beats, 1))
    beat = suppress(beat, size, index, jnp.minimum(too_close, 2.5 * PAPER_SLOT), 3)

    # R is the signal's extreme at the pair: from one of its members, over the zero crossing
    # between them, to the other.
    column, slack = jnp.arange(2 * reach), samples(params.snap_s)
    first, last = jnp.minimum(at_high, at_low) - slack, jnp.maximum(at_high, at_low) + slack
    signal = take_windows(level, start, 2 * reach)
    at_pair = (column >= first[:, None]) & (column <= last[:, None])
    peak = start + row_peaks(jnp.abs(signal) * at_pair, nonnegative=True)[1]
    sign = jnp.where(level[peak] < 0, -1, 1).astype(jnp.float32)
    return marks(tile, beat, size, peak, sign, params.snap_s, params.decision)


def delineate(tile: Tile, anchors: Int[Array, " slots"], params: DwtParameters) -> Waves:
    level = wavelet_baseline(Tile(at_paper_rate(tile), tile.recorded), params.baseline)
    return by_chords(tile, anchors, level, level, params, exact=False)


def by_chords(
    tile: Tile,
    anchors: Int[Array, " slots"],
    level: Float[Array, " n"],
    turning: Float[Array, " n"],
    params: Chord,
    exact: bool,
) -> Waves:
    """Q and S in `level`, from the first turns of `turning`. Both are at 360 Hz.

    Unless it is `exact`, a turn right beside R and a point above the chord do not count.
    """
    r = rescale_index(jnp.maximum(anchors, 0), tile.per_slot, PAPER_SLOT)
    away = jnp.arange(PAPER_SLOT, dtype=jnp.int32)
    points: dict[str, Array] = {}
    sides = (("q", "qrs_on", -1, params.q_search_s), ("s", "qrs_off", 1, params.s_search_s))
    for name, bound, direction, search_s in sides:
        upright = jnp.where(level[r] < 0, -1, 1)[:, None]
        side, turn = (outward(x, r, direction, PAPER_SLOT) * upright for x in (level, turning))
        step = jnp.diff(turn, append=turn[:, -1:])
        has_fallen = (jnp.roll(step, 1, axis=1) < 0) & (away > 0) if exact else away > 1
        turns = (step > 0) & has_fallen
        m = first_true(turns | (away >= samples(search_s))) + samples(params.step_out_s)
        slope = (jnp.take_along_axis(side, m[:, None], axis=1) - side[:, :1]) / m[:, None]
        below_chord = side[:, :1] + slope * away - side
        distance = jnp.abs(below_chord) if exact else below_chord
        wave = row_peaks(jnp.where((away > 0) & (away < m[:, None]), distance, -jnp.inf))[1]
        beyond = (away > wave[:, None]) & (away <= wave[:, None] + samples(params.bound_search_s))
        edge = row_peaks(jnp.where(beyond, -jnp.abs(side), -jnp.inf))[1]
        points |= {name: direction * wave / PAPER_SLOT, bound: direction * edge / PAPER_SLOT}
    return measure(tile, anchors, points)
