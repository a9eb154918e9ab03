"""Fitting the network that recognises exchanged electrodes.

This network learns from the median beats of chapman, LUDB and cinc2011, and a few synthetic ones.
Their electrodes are exchanged by arithmetic. The records are taken as rightly wired, with an
allowance for a few that are not. They are also given odd axes, inverted T waves, lost R and P
waves, and the limb leads of another heart, all of which count as no exchange.
"""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.measuring.electrodes import INPUTS, network, network_inputs
from jaxecg.methods.measuring.parameters import EXCHANGES
from training.corpus import is_held_out
from training.electrode_examples import Examples, Hearts, draw
from training.optimise import fit, random_layers

STEPS = 6000
_ROWS, _WIDTH = 256, 96
#: A few of the records may truly have exchanged electrodes. So many labels are taken as wrong.
_WRONG_LABELS = 0.003
#: The share of the inputs that each example lacks.
_DROPOUT = 0.5


def loss(weights: Weights, batch: tuple[Examples, jax.Array]) -> jax.Array:
    examples, kept = batch
    logits = jax.vmap(network, (None, 0))(
        weights, jax.vmap(network_inputs)(examples.outlines) * kept
    )
    errors = (
        optax.softmax_cross_entropy_with_integer_labels(logits.limbs, examples.swapped),
        optax.sigmoid_binary_cross_entropy(logits.chest, examples.chest_swapped),
    )
    return -jnp.log(jnp.exp(-jnp.stack(errors)) + _WRONG_LABELS).mean()


def _batches(rng: np.random.Generator, hearts: np.ndarray) -> Iterator[tuple[Examples, np.ndarray]]:
    """Endless batches, each with the factors of its inputs, which are zero if dropped."""
    while True:
        examples, is_kept = draw(rng, hearts, _ROWS), rng.random((_ROWS, INPUTS), "f") > _DROPOUT
        yield examples, is_kept / np.float32(1 - _DROPOUT)


def train(hearts: Hearts, held_out: int | None, seed: int) -> Weights:
    rng, seen = np.random.default_rng(seed), hearts.outlines[~is_held_out(hearts.cohort, held_out)]
    sizes = {"electrodes": (INPUTS, _WIDTH), "electrodes.head": (_WIDTH, len(EXCHANGES) + 1)}
    return fit(loss, random_layers(rng, sizes), _batches(rng, seen), STEPS, 4e-3, 0.3)
