"""The default denoiser: a high-pass, a canceller of hum, and a network with a running template."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul, short_fir
from jaxecg.dsp.windows import shift
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.tile import Tile, resample_slots
from jaxecg.methods.denoising.baseline import high_passed
from jaxecg.methods.denoising.gains import cleaning
from jaxecg.methods.denoising.hum import hum_of
from jaxecg.methods.denoising.parameters import DenoiserParameters
from jaxecg.methods.denoising.template import RATE, beat_rows, running_template
from jaxecg.methods.fusion.candidates import Candidates, find_candidates
from jaxecg.methods.fusion.narrow import Scores, score
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import to_samples

#: A fourth difference of samples this far apart passes the top band, and little of a QRS.
_TOP_STEP_S = 1 / 360
#: A slot below this share of the tile's mean height is flat.
_FLAT = 1e-6


class Denoised(NamedTuple):
    samples: Float[Array, " n"]
    #: The beats behind the template, which training needs too.
    candidates: Candidates
    scores: Scores


def denoise(tile: Tile, params: DenoiserParameters, weights: Weights) -> Float[Array, " n"]:
    return denoised(tile, params, weights).samples


def denoised(tile: Tile, params: DenoiserParameters, weights: Weights) -> Denoised:
    per_slot, (x, recorded) = tile.per_slot, high_passed(tile, params.high_pass_hz)
    unit = _usual_height(lax.stop_gradient(x).reshape(-1, per_slot))
    x = stored(x * (1 / unit))
    x = stored(x - hum_of(Tile(x, recorded), params.hum_hz))
    low = Tile(stored(resample_slots(x, per_slot, RATE)), recorded)

    candidates = find_candidates(low, FusionParameters())
    scores = score(weights, candidates.window, candidates.window_scale, candidates.features)
    template = running_template(
        weights, low.samples, beat_rows(candidates, scores), params.template_s
    )
    noise, top_gain = cleaning(weights, low, template, _top_power(x, per_slot))

    # The top band is `x` less `low`, so this takes one resampling in place of two.
    rest = stored(low.samples * (1 - _at_samples(top_gain, RATE)) - noise)
    clean = x * _at_samples(top_gain, per_slot) + resample_slots(rest, RATE, per_slot)
    return Denoised(clean * unit, candidates, scores)


def _usual_height(slots: Float[Array, "slots per_slot"]) -> Float[Array, ""]:
    """The geometric mean of the slots' heights. As a unit, it keeps all powers within float32."""
    height = stored(jnp.abs(slots).mean(axis=1))
    counts = height > _FLAT * height.mean()
    total = jnp.where(counts, jnp.log(height), 0).sum()
    return jnp.exp(total / jnp.maximum(counts.sum(dtype=jnp.float32), 1))


def _top_power(x: Float[Array, " n"], per_slot: int) -> Float[Array, " slots"]:
    step = to_samples(_TOP_STEP_S, per_slot)
    taps = np.zeros(4 * step + 1)
    taps[::step] = np.array([1, -4, 6, -4, 1]) / 16
    top = stored(short_fir(x[per_slot - 2 * step : 2 * step - per_slot], taps))
    return jnp.pad(stored((top.reshape(-1, per_slot) ** 2).mean(axis=1)), 1)


def _at_samples(gain: Float[Array, "slots times"], per_slot: int) -> Float[Array, " n"]:
    """The gain at each sample, by straight lines between the gains."""
    knots = stored(jnp.concatenate([shift(gain[:, -1:], 1), gain, shift(gain[:, :1], -1)], axis=1))
    place = (np.arange(per_slot) + 0.5) / per_slot * gain.shape[1] + 0.5
    lines = np.maximum(1 - np.abs(place - np.arange(knots.shape[1])[:, None]), 0)
    return matmul(knots, lines).ravel()
