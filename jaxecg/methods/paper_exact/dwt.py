"""`dwt:paper`: R from pairs of wavelet extremes, with one threshold and one mean RR for a record.

Wang L, Guo X, Hui Y, He Y. Research and implementation of QRS wave feature extraction algorithm
based on wavelet transform (in Chinese). Automation & Instrumentation (ISSN 1001-9944), 2018, no. 9:
6-9, 14.

An 8-level db5 transform removes the baseline. R is the zero crossing of a pair of extremes on level
4 of sym4, moved to the largest sample within five. The threshold is 0.45 of the distance between
the means of the ten largest maxima and the ten lowest minima in the first 3 s. Of two beats closer
than 0.4 mean RR the smaller is dropped, and an interval above 1.6 mean RR is searched again at half
the threshold. Q and S are the points farthest from a chord to R, which ends just beyond the first
turn of a wavelet transform. Onset and offset are the points nearest to the baseline beyond them. It
has no P or T.

The paper's misprints, the points that it leaves open, and what is done here:

- Misprint: the text calls d8 the band below 0.7 Hz, and drops 40% of it. That leaves the baseline
  in. Here: that band is a8, which is zeroed.
- Open: which transform, and its delay. It is undecimated. Its delay is set so that a spike lies at
  the zero crossing of its largest pair.
- Open: what a pair is. Two neighbouring extremes of opposite sign within 67 ms, both beyond the
  threshold. One between two others belongs to the higher pair.
- The threshold. It is learnt once.
- The place of R. Since the text allows a downward R, the largest sample is that in magnitude.
- The rule of 0.4 RR. The mean is that of the whole record before any beat is dropped, without its
  gaps.
- Open: what the second search accepts. Every pair that keeps the rule of 0.4 RR.
- Open: the transform before the search for Q and S. It is sym4 at level 2, a scale of four samples.
  Without a turn, the search's end stands in.
- Open: the lengths. The chord ends 28 ms beyond the turn, and bounds are sought within 30 ms.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.filters import fir
from jaxecg.dsp.peaks import is_local_maximum, row_peaks
from jaxecg.dsp.sparse import running_count
from jaxecg.dsp.windows import shift, take_windows
from jaxecg.methods.common.delineation import Waves
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile, resample_slots
from jaxecg.methods.paper_exact.events import NO_EVENT, around, as_mask, at_the_start, listed
from jaxecg.methods.paper_exact.parameters import DwtParameters
from jaxecg.methods.paper_exact.record import Samples, approximation, as_marks, live_samples
from jaxecg.methods.paper_tuned.dwt import by_chords, centred, detail_taps
from jaxecg.methods.paper_tuned.shared import PAPER_SLOT, at_paper_rate, samples
from jaxecg.methods.paper_tuned.step_parameters import WaveletBaseline

Mask = Bool[Array, " n"]


def denoise(tile: Tile, params: WaveletBaseline) -> Samples:
    baseline = approximation(at_paper_rate(tile), params.wavelet, params.levels)
    return tile.samples - resample_slots(baseline, PAPER_SLOT, tile.per_slot)


def _without_baseline(tile: Tile, params: DwtParameters) -> Samples:
    return denoise(Tile(at_paper_rate(tile), tile.recorded), params.baseline)


def _crossing_at_the_peak(wavelet: str, level: int) -> Float[np.ndarray, " k"]:
    """The filter, delayed so that its largest pair crosses zero at a spike in the signal."""
    taps, _ = detail_taps(wavelet, level)
    top, bottom = sorted((taps.argmax(), taps.argmin()))
    changes = np.flatnonzero(taps[top:bottom] * taps[top] > 0)
    return centred(taps, top + changes[-1])


def stages(tile: Tile, params: DwtParameters) -> dict[str, Samples]:
    level = _without_baseline(tile, params)
    detail = fir(level, _crossing_at_the_peak(params.wavelet, params.level))
    return {"without baseline": level, "detail": detail}


def _mean_of_largest(x: Samples, among: Mask, count: int) -> Float[Array, ""]:
    def take_one(left: Samples, _: None) -> tuple[Samples, Array]:
        return left.at[lax.argmax(left, 0, jnp.int32)].set(-jnp.inf), left.max()

    largest = lax.scan(take_one, jnp.where(among, x, -jnp.inf), length=count)[1]
    known = jnp.isfinite(largest)
    return jnp.where(known, largest, 0).sum() / known.sum(dtype=jnp.float32)


def _peaks(level: Samples, detail: Samples, beyond: Mask, params: DwtParameters) -> Mask:
    """The peaks by the paper's steps 3 and 4, from the extremes `beyond` the threshold."""
    extremes = listed(beyond)
    value, n = extremes.of(detail), len(detail)
    following = shift(value, -1)
    is_pair = shift(extremes.exists, -1) & ((value > 0) != (following > 0))
    is_pair &= shift(extremes.at, -1) - extremes.at <= samples(params.pair_s)
    # An extreme between two others belongs to the higher of its pairs.
    height = jnp.where(is_pair, jnp.abs(value - following), 0)
    is_pair &= (height > shift(height, 1)) & (height >= shift(height, -1))
    _, next_crossing = around((detail > 0) != shift(detail > 0, 1))
    crossing = next_crossing.take(extremes.at + 1, mode="clip")
    # Pairs share no extreme, so every second sample at most has one.
    pairs = listed(as_mask(crossing, is_pair, n), apart=2)
    reach = samples(params.correction_s) if params.correction_s else 0
    start = jnp.clip(pairs.at - reach, 0, n - 2 * reach - 1)
    column = row_peaks(take_windows(jnp.abs(level), start, 2 * reach + 1), nonnegative=True)[1]
    return as_mask(start + column, pairs.exists, n)


def _without_close_ones(peak: Mask, level: Samples, closest: Float[Array, ""]) -> Mask:
    """The peaks after the paper's step 5, in which the smaller of two close ones goes."""
    peaks = listed(peak, apart=2)
    size = peaks.of(jnp.abs(level))

    def step(k: Array, _: Array, last: Array) -> tuple[Array, Array, Array]:
        is_close = (last >= 0) & (peaks.at[k] - peaks.at[last] < closest)
        stays = ~is_close | (size[k] > size[last])
        loser = jnp.where(is_close, jnp.where(stays, last, k), NO_EVENT)
        return k + 1, jnp.where(stays, k, last), loser

    return as_mask(
        peaks.at, peaks.exists & ~peaks.walk(step, jnp.int32(NO_EVENT), forgets=True), len(peak)
    )


def detect(tile: Tile, params: DwtParameters) -> Marks:
    level, detail = stages(tile, params).values()
    live, index = live_samples(tile), jnp.arange(len(level), dtype=jnp.int32)
    is_top, is_bottom = (live & is_local_maximum(x) for x in (detail, -detail))
    first = at_the_start(live, samples(params.learning_s))
    threshold = params.share * (
        _mean_of_largest(detail, first & is_top, params.extremes)
        + _mean_of_largest(-detail, first & is_bottom, params.extremes)
    )

    def peaks_beyond(limit: Array) -> Mask:
        beyond = (is_top & (detail > limit)) | (is_bottom & (detail < -limit))
        return _peaks(level, detail, beyond, params)

    beat = peaks_beyond(threshold)
    time_in_signal = running_count(live)
    span = (
        jnp.where(beat, time_in_signal, 0).max() - jnp.where(beat, time_in_signal, len(beat)).min()
    )
    mean_rr = span / (beat.sum(dtype=jnp.float32) - 1)
    closest = params.close_rr * mean_rr
    beat = _without_close_ones(beat, level, closest)

    # Step 6.
    before, after = around(beat)
    is_overdue = (
        (before >= 0) & (after < len(beat)) & (after - before > params.overdue_rr * mean_rr)
    )
    is_clear = (index - before >= closest) & (after - index >= closest)
    searched_back = peaks_beyond(threshold / 2) & is_overdue & is_clear
    return as_marks(tile, beat | _without_close_ones(searched_back, level, closest), level)


def delineate(tile: Tile, anchors: Int[Array, " slots"], params: DwtParameters) -> Waves:
    level = _without_baseline(tile, params)
    transform = fir(level, centred(*detail_taps(params.wavelet, params.turn_level)))
    return by_chords(tile, anchors, level, transform, params, exact=True)
