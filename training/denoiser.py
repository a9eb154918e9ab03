"""Fitting the denoiser, together with its own copy of the narrow network that finds the beats.

It learns from the cleaner excerpts of mitdb, qtdb, svdb, vfdb, cudb, cinc2015, cinc2017, chapman
and LUDB, at five rates and at varied speeds. Their beats are model-labelled, by the installed
detector. The noise is nstdb's, white, coloured or hum, from -5 to 22 dB. Some examples get a pause,
or synthetic atrial waves that no template shows. In a fifth there is nothing to remove, as they are
clean or have no heart, and an error in those counts more.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxecg.methods.common.decimation import DECIMATED_SLOT
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.denoising import gains
from jaxecg.methods.denoising.denoiser import denoised
from jaxecg.methods.denoising.parameters import DenoiserParameters
from jaxecg.methods.denoising.template import BEFORE, RATE, WINDOW
from jaxecg.methods.fusion import narrow
from jaxecg.methods.fusion.candidates import Features
from jaxecg.methods.fusion.parameters import FusionParameters
from jaxecg.slots import to_samples
from training.augment import Samples
from training.denoiser_examples import Batch, Excerpts, batches
from training.optimise import fit, random_layers, random_separable

STEPS = 36_000
#: Of every layer and filter bank. Twice as many gain less than 0.5 dB.
_CHANNELS = 16
#: Gains of the top band in a fine frame: one every 22 ms, so that it can pass the QRS alone.
_TOP_GAINS = 4
#: The filters of each bank begin as sinusoids of up to so many cycles a sample.
_HIGHEST = {"fine": 0.5, "coarse": 0.1}
#: An error below this share of the clean signal's power hardly counts: 35 dB.
_LEAST_ERROR = 3e-4
#: A logarithm forgives a rare large error. In a clean example its size has this weight too.
_HARM = 30
#: A candidate within this many slots of a beat is that beat.
_SAME_BEAT = 0.5
#: The weight of an error in the place of R, for each sample at 90 Hz.
_MISPLACED = 0.1


def _example_loss(weights: Weights, example: Batch) -> jax.Array:
    clean, candidates, scores = denoised(example.noisy, DenoiserParameters(), weights)
    recorded = example.noisy.recorded
    errors = ((clean - example.clean).reshape(len(recorded), -1) ** 2).mean(axis=1)
    to_beat = example.nearest_beat - candidates.position / DECIMATED_SLOT
    is_beat = jnp.abs(to_beat) < _SAME_BEAT
    mistakes = optax.sigmoid_binary_cross_entropy(scores.logit, is_beat)
    mistakes += is_beat * _MISPLACED * jnp.abs(scores.offset - DECIMATED_SLOT * to_beat)
    error = (errors * recorded).sum() / jnp.maximum(recorded.sum(), 1)
    harm = _HARM * example.is_clean * jnp.sqrt(error + _LEAST_ERROR)
    return jnp.log(error + _LEAST_ERROR) + harm + (mistakes * candidates.eligible).mean()


def loss(weights: Weights, batch: Batch) -> jax.Array:
    return jax.vmap(_example_loss, (None, 0))(weights, batch).mean()


def _filter_bank(name: str) -> Weights:
    """The initial filter bank: cosines and sines.

    Two thirds of them see the signal less its template.
    """
    hop, channel = gains.HOPS[name], np.arange(_CHANNELS)
    time = np.arange(gains.SPAN * hop)[:, None] - (gains.SPAN * hop - 1) / 2
    cycles = (channel // 2 + 0.25) / (_CHANNELS // 2) * _HIGHEST[name]
    waves = np.cos(2 * np.pi * cycles * time + np.pi / 2 * (channel % 2))
    waves = waves.reshape(gains.SPAN, hop, _CHANNELS) / np.sqrt(gains.SPAN * hop)
    analysis = np.concatenate([waves, -waves * (channel // 2 % 3 != 2)], axis=1)
    banks = {f"{name}.analysis": analysis, f"{name}.synthesis": 0.2 * waves}
    return {key: x.astype(np.float32).reshape(-1, _CHANNELS) for key, x in banks.items()}


def initial_weights(rng: np.random.Generator) -> Weights:
    width, frames = _CHANNELS, gains.FRAMES * _CHANNELS
    sizes = dict.fromkeys(("stem", "sizes", "fine_gains", "coarse_gains"), (width, width))
    sizes |= {"down": (frames, width), "up": (width, frames), "trust": (3, 2 * width)}
    sizes |= {"top_gain": (width, _TOP_GAINS), "narrow_head": (width, 3)}
    inputs = {"likeness": WINDOW, "quietness": WINDOW, "top_power": 1}
    inputs["window"] = to_samples(FusionParameters().shape_s, DECIMATED_SLOT)
    inputs["features"] = len(Features._fields)
    weights = random_layers(rng, sizes)
    weights |= random_layers(rng, {name: (n, width) for name, n in inputs.items()}, biases=False)
    for name in ("fine_gains", "coarse_gains", "top_gain", "narrow_head", "up"):
        weights[f"{name}.w"] *= 0.1
    # At first, beats are alike if their complexes are.
    in_qrs = np.abs(np.arange(WINDOW) - BEFORE)[:, None] < RATE / 2
    weights["likeness.w"] *= np.where(in_qrs, np.float32(3.2), np.float32(0.2))
    weights["likeness.sharpness"] = np.ones(1, np.float32)
    weights |= random_separable(rng, "narrow", width, narrow.DILATIONS)
    weights |= random_separable(rng, "coarse", width, gains.COARSE_DILATIONS)
    weights |= random_separable(rng, "late", width, gains.LATE_DILATIONS)
    return weights | _filter_bank("fine") | _filter_bank("coarse")


def train(
    sets: list[Excerpts], noise: dict[str, list[Samples]], held_out: int | None, seed: int
) -> Weights:
    rng = np.random.default_rng(seed)
    start, examples = initial_weights(rng), batches(rng, sets, noise, held_out)
    return fit(loss, start, examples, STEPS, 3.5e-3, 0.01, muon=True)
