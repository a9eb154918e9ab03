"""Fitting the network of the arrests.

This network learns from the rhythms of vfdb, cudb and mitdb, and from what the alarms of cinc2015
rule out. svdb, chapman and cinc2017 add beating hearts. Recorded and synthetic fibrillation,
tachycardia, standstill, artefacts and leads that are off are spliced into all of them. Only two
patients have a real asystole, so most of what it knows of standstill is synthetic.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxecg.methods.arrests.network import DILATIONS, FRAME, STATES, state_logits
from jaxecg.methods.common.layers import Weights
from training.arrest_examples import Examples
from training.corpus import is_held_out
from training.optimise import fit, random_layers, random_separable, shuffled

STEPS = 8_000
_FILTERS, _UNITS, _SIZES, _BATCH = 32, 40, 8, 48


def loss(weights: Weights, batch: Examples) -> jax.Array:
    logits = jax.vmap(partial(state_logits, weights))(batch.lead, batch.height)
    return -jnp.log((jax.nn.softmax(logits) * batch.allowed).sum(axis=-1) + 1e-5).mean()


def train(examples: Examples, held_out: int | None, seed: int, steps: int = STEPS) -> Weights:
    rng, kept = np.random.default_rng(seed), ~is_held_out(examples.cohorts, held_out).any(axis=1)
    sizes = {
        "bands": (2 * _FILTERS, _UNITS),
        "sizes": (_SIZES, _UNITS),
        "head": (_UNITS, len(STATES)),
    }
    start = random_layers(rng, sizes) | random_separable(rng, "context", _UNITS, DILATIONS)
    start |= random_layers(rng, {"filters": (FRAME, _FILTERS)}, biases=False)
    batches = shuffled(rng, jax.tree.map(lambda x: x[kept], examples), _BATCH)
    return fit(loss, start, batches, steps, 0.012, 0.1, muon=True)
