"""Fitting the network that finds the global bounds of a median beat.

This network learns from the median beats of LUDB, with its cardiologists' bounds, and of chapman,
with its electrocardiograph's QRS and QT. A third of its examples are single leads, made as for the
waves, and a few are synthetic. They are varied in speed, proportions, the length of PR, noise, and
the number and mixture of leads.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.measuring import bounds
from jaxecg.methods.measuring.bounds import BOUNDS, INSTANTS
from jaxecg.slots import SLOT_S
from training.bound_examples import Beats, Examples
from training.optimise import fit, random_layers, shuffled
from training.wave_leads import ABSENT, PRESENT

STEPS = 6000
_TWELVE_LEAD_ROWS, _ONE_LEAD_ROWS = 20, 12
_FILTERS, _OF_A_LEAD, _WIDTH = 32, 24, 40
#: How far a label is taken to be from the truth, for each bound; and for the QRS and QT.
_BLUR_S = np.array([0.007, 0.007, 0.004, 0.004, 0.01], np.float32)
_LENGTH_BLUR_S = np.array([0.004, 0.007], np.float32)
#: The weight of a length, and that of a single lead's beat, beside a bound in twelve leads.
_LENGTH_WEIGHT, _ONE_LEAD_WEIGHT = 2, 0.5


def _loss(weights: Weights, beats: Beats) -> jax.Array:
    scores = jax.vmap(bounds.scores, (None, 0, 0, 0))(weights, *beats[:3])
    estimated, wanted = jax.vmap(bounds.read_out)(scores), beats.bounds
    placed = jnp.isfinite(wanted)
    at = jnp.where(placed, wanted, 0)
    target = jnp.exp(-(((INSTANTS - at[..., None]) * (SLOT_S / _BLUR_S[:, None])) ** 2) / 2)
    target *= scores > -29
    placed &= target.sum(axis=2) > 0.5
    target /= target.sum(axis=2, keepdims=True) + 1e-9
    where = -(target * jax.nn.log_softmax(scores, axis=2)).sum(axis=2)
    where += 0.5 * jnp.sqrt(1 + ((estimated.time - at) * (SLOT_S / _BLUR_S)) ** 2)

    known = jnp.isfinite(beats.lengths)
    error = estimated.time[:, 3:] - estimated.time[:, 2:3] - jnp.nan_to_num(beats.lengths)
    # As a likelihood, so that the width of a distribution says how far its mean may be off.
    width = estimated.doubt[:, 3:] + _LENGTH_BLUR_S / SLOT_S / 4
    lengths = 2 * jnp.sqrt(1 + (error / width) ** 2) + jnp.log(width * (SLOT_S / _LENGTH_BLUR_S))

    has_p = jnp.isfinite(wanted[:, 0]) | (wanted[:, 0] == PRESENT)
    presence = has_p * jax.nn.softplus(-estimated.p_logit)
    presence += (wanted[:, 0] == ABSENT) * jax.nn.softplus(estimated.p_logit)
    return (placed * where).sum() + _LENGTH_WEIGHT * (known * lengths).sum() + 4 * presence.sum()


def loss(weights: Weights, batch: Examples) -> jax.Array:
    total = _loss(weights, batch.twelve_leads)
    total += _ONE_LEAD_WEIGHT * _loss(weights, batch.one_lead)
    return total / (_TWELVE_LEAD_ROWS + _ONE_LEAD_ROWS)


def train(examples: Examples, held_out: int | None, seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    sizes = {
        "lead": (3 * bounds.LEAD_INPUTS, _FILTERS),
        "lead_mix": (_FILTERS, _OF_A_LEAD),
        "pooled": (2 * _OF_A_LEAD + bounds.COMMON_INPUTS, _WIDTH),
        "head": (_WIDTH, bounds.SCORES // bounds.FRAMES * len(BOUNDS)),
    }
    sizes |= {f"all{k}": (3 * _WIDTH, _WIDTH) for k in range(len(bounds.DILATIONS))}
    start = {name: 0.6 * value for name, value in random_layers(rng, sizes).items()}
    del start["lead.b"]
    batches = (
        shuffled(rng, jax.tree.map(lambda x, fold=example.fold: x[fold != held_out], example), rows)
        for example, rows in zip(examples, (_TWELVE_LEAD_ROWS, _ONE_LEAD_ROWS), strict=True)
    )
    return fit(loss, start, map(Examples, *batches), STEPS, 8e-3, 0.3, muon=True)
