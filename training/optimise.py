"""The optimiser loop that the networks share."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np
import optax

from jaxecg.methods.common.layers import Weights


def random_layers(rng: np.random.Generator, sizes: dict[str, tuple[int, int]]) -> Weights:
    weights = {}
    for name, (inputs, outputs) in sizes.items():
        weights[f"{name}.w"] = rng.standard_normal((inputs, outputs), np.float32) / inputs**0.5
        weights[f"{name}.b"] = np.zeros(outputs, np.float32)
    return weights


def shuffled(rng: np.random.Generator, arrays: Any, size: int) -> Iterator[Any]:
    """Endless batches of rows. Shuffling once and cutting at random is far faster than picking."""
    count = len(jax.tree.leaves(arrays)[0])
    order = rng.permutation(count)
    arrays = jax.tree.map(lambda x: x[order], arrays)
    while True:
        for start in rng.permutation(np.arange(rng.integers(size), count - size, size)):
            yield jax.tree.map(lambda x, start=start: x[start : start + size], arrays)


def fit(
    loss: Callable[[Weights, Any], jax.Array],
    weights: Weights,
    batches: Iterable[Any],
    steps: int,
    rate: float,
    decay: float,
    muon: bool = False,
) -> Weights:
    schedule = optax.warmup_cosine_decay_schedule(0, rate, steps // 25, steps, rate / 200)
    adam = optax.adamw(schedule, b2=0.99, weight_decay=decay)
    rule = optax.contrib.muon(schedule, weight_decay=decay, adam_b2=0.99) if muon else adam
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), rule)

    @jax.jit
    def step(weights: Weights, state: Any, batch: Any) -> tuple[Weights, Any, jax.Array]:
        value, gradient = jax.value_and_grad(loss)(weights, batch)
        update, state = optimiser.update(gradient, state, weights)
        return optax.apply_updates(weights, update), state, value

    state, values, start = optimiser.init(weights), [], time.perf_counter()
    for number, batch in zip(range(1, steps + 1), batches, strict=False):
        weights, state, value = step(weights, state, batch)
        values.append(float(value))
        if number % (steps // 5) == 0:
            seconds = time.perf_counter() - start
            print(f"  step {number}: loss {np.mean(values):.4f}, {seconds:.0f} s", flush=True)
            values.clear()
    return jax.device_get(weights)
