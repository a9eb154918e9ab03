"""The optimiser loop that the networks share."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
import optax

from jaxecg.engine.compiler import CPU_OPTIONS
from jaxecg.methods.common.layers import Weights

#: With the options of the engine, for which the networks are written.
fast_jit = partial(jax.jit, compiler_options=CPU_OPTIONS)
#: A gradient also sums over all rows, which the library does twice as fast.
_STEP_OPTIONS = CPU_OPTIONS | {
    "xla_cpu_experimental_ynn_fusion_type": (
        "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT,LIBRARY_FUSION_TYPE_REDUCE"
    )
}


def random_layers(
    rng: np.random.Generator, sizes: dict[str, tuple[int, int]], biases: bool = True
) -> Weights:
    weights = {}
    for name, (inputs, outputs) in sizes.items():
        weights[f"{name}.w"] = rng.standard_normal((inputs, outputs), np.float32) / inputs**0.5
        if biases:
            weights[f"{name}.b"] = np.zeros(outputs, np.float32)
    return weights


def random_separable(
    rng: np.random.Generator, name: str, channels: int, dilations: Sequence[int]
) -> Weights:
    names = [f"{name}{number}" for number in range(len(dilations))]
    taps = {f"{name}.taps": 0.4 * rng.standard_normal(3 * channels, np.float32) for name in names}
    return random_layers(rng, dict.fromkeys(names, (channels, channels))) | taps


def joined(parts: Iterable[Any]) -> Any:
    """The parts end to end. They take gigabytes, so each is dropped once it is copied."""
    parts = map(jax.device_get, parts)
    first, structure = jax.tree.flatten(next(parts))
    buffers = [bytearray(x.tobytes()) for x in first]
    for part in parts:
        for buffer, x in zip(buffers, jax.tree.leaves(part), strict=True):
            buffer += x.tobytes()
    pairs = zip(buffers, first, strict=True)
    return structure.unflatten(
        np.frombuffer(b, x.dtype).reshape(-1, *x.shape[1:]) for b, x in pairs
    )


def shuffled(
    rng: np.random.Generator, arrays: Any, size: int, among: np.ndarray | None = None
) -> Iterator[Any]:
    """Endless batches of rows: of all, or of those with the numbers `among`."""
    among = np.arange(len(jax.tree.leaves(arrays)[0])) if among is None else among
    while True:
        for rows in among[rng.permutation(len(among))][len(among) % size :].reshape(-1, size):
            yield jax.tree.map(lambda x, rows=rows: x[rows], arrays)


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

    @partial(jax.jit, compiler_options=_STEP_OPTIONS)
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
