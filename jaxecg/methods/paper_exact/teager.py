"""`teager:paper`: weighted total variation, a logarithmic envelope, and two thresholds.

Zhang J, Xu C. Study on QRS complex detection in ECG signals using Teager-Kaiser weighted denoising
algorithm (in Chinese). Journal of Yanbian University, Natural Science (ISSN 1004-4353), 2018, no.
2: 174-178.

A 6 to 22 Hz Remez filter and a difference come first. Total-variation denoising follows, with
weights from the Teager-Kaiser energy. The logarithmic energy is averaged twice over 208 ms. Its
peaks pass two adaptive thresholds, which are halved in irregular rhythm.

The paper's misprints, the points that it leaves open, and what is done here:

- Misprint: SPK = 0.125 peak + 0.875 NPK. Here: the last term is SPK.
- The filter. Its pass band may deviate twice as much as 3 dB usually allow, as the paper's formula
  has it. The paper gives no transitions, and ours are 4 Hz wide.
- Open: λ, and the unit on which the weights depend. λ is 0.003, and the difference is scaled to a
  root mean square of 4. Negative energy counts as 0.
- Open: the solver. It is 80 sweeps of parallel over-relaxation, since exact solvers are sequential.
- The mean in the logarithm. It is the whole record's.
- Open: the first levels. They are the top and half the mean of the first 2 s.
- Search back. It begins after 360 ms, and takes the highest peak since the last beat. Peaks within
  the 200 ms that the text calls refractory are passed over.
- Open: what is irregular. An interval outside 92 to 116% of the mean of the last eight, after Pan
  and Tompkins.
- Open: the place of R. It is the envelope's peak, less the filters' delay.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.filters import fir
from jaxecg.dsp.peaks import is_local_maximum
from jaxecg.dsp.windows import shift
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_exact.events import (
    NO_EVENT,
    Rhythm,
    as_mask,
    at_the_start,
    choose,
    listed,
)
from jaxecg.methods.paper_exact.parameters import TeagerParameters
from jaxecg.methods.paper_exact.record import Samples, as_marks, live_samples, mean_over
from jaxecg.methods.paper_tuned.shared import at_paper_rate, samples
from jaxecg.methods.paper_tuned.teager import averaged_twice, denoised

_TINY = 1e-30


def stages(tile: Tile, params: TeagerParameters) -> dict[str, Samples]:
    live, band = live_samples(tile), fir(at_paper_rate(tile), params.taps())
    slope = jnp.where(live, band - shift(band, 1), 0).at[0].set(0)
    # In two steps, so that no square leaves the range of float32.
    slope /= jnp.abs(slope).max() + _TINY
    slope *= params.slope_rms / (jnp.sqrt(mean_over(slope**2, live)) + _TINY)
    # The paper divides by the maximum here, which cancels in the next step.
    smooth = denoised(slope, params)
    energy = jnp.log1p(params.compression * smooth**2 / (mean_over(smooth**2, live) + _TINY))
    return {
        "band-pass": band,
        "difference": slope,
        "total variation": smooth,
        "envelope": averaged_twice(energy, params),
    }


class _Peaks(NamedTuple):
    at: Int[Array, " room"]
    height: Float[Array, " room"]


class _State(NamedTuple):
    signal_level: Float[Array, ""]
    noise_level: Float[Array, ""]
    rhythm: Rhythm
    is_irregular: Bool[Array, ""]
    #: The number of the highest noise peak since the last beat; -1 if there is none.
    highest: Int[Array, ""]

    def threshold(self, params: TeagerParameters) -> Float[Array, ""]:
        plain = self.noise_level + params.share * (self.signal_level - self.noise_level)
        return jnp.where(self.is_irregular, params.irregular_share * plain, plain)

    def with_beat(
        self, peaks: _Peaks, k: Array, weight: float, params: TeagerParameters
    ) -> "_State":
        share = (peaks.at[k] - self.rhythm.last_beat) / self.rhythm.mean_rr
        return _State(
            self.signal_level + weight * (peaks.height[k] - self.signal_level),
            self.noise_level,
            self.rhythm.with_beat(peaks.at[k]),
            (share < params.regular_rr[0]) | (share > params.regular_rr[1]),
            jnp.int32(-1),
        )


def _step(
    peaks: _Peaks, params: TeagerParameters, k: Array, _: Array, state: _State
) -> tuple[Array, _State, Array]:
    now, height, missed = peaks.at[k], peaks.height[k], state.highest
    is_found = (missed >= 0) & (now - state.rhythm.last_beat > samples(params.overdue_s))
    is_found &= peaks.height[missed] > state.threshold(params) / 2
    state = choose(is_found, state.with_beat(peaks, missed, 2 * params.adaptation, params), state)

    has_rested = now - state.rhythm.last_beat >= samples(params.refractory_s)
    is_beat = has_rested & (height > state.threshold(params))
    is_highest = (state.highest < 0) | (height > peaks.height[state.highest])
    as_noise = state._replace(
        noise_level=state.noise_level + params.adaptation * (height - state.noise_level),
        highest=jnp.where(is_highest, k, state.highest),
    )
    as_beat = state.with_beat(peaks, k, params.adaptation, params)
    state = choose(is_beat, as_beat, choose(has_rested, as_noise, state))
    return k + 1, state, jnp.where(jnp.stack([is_found, is_beat]), jnp.stack([missed, k]), NO_EVENT)


def detect(tile: Tile, params: TeagerParameters) -> Marks:
    band, _, _, envelope = stages(tile, params).values()
    live = live_samples(tile)
    tops = listed(live & is_local_maximum(envelope), apart=2)
    first = at_the_start(live, samples(params.learning_s))
    start = _State(
        signal_level=jnp.where(first, envelope, 0).max(),
        noise_level=mean_over(envelope, first) / 2,
        rhythm=Rhythm.unknown(params.intervals),
        is_irregular=jnp.bool(False),
        highest=jnp.int32(-1),
    )
    step = partial(_step, _Peaks(tops.at, tops.of(envelope)), params)
    return as_marks(tile, as_mask(tops.at, tops.walk(step, start), len(live)), band)
