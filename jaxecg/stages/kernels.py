"""Methods with their weights, mapped over a batch of tiles of (rows, leads, samples)."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jaxecg.engine.kernel import Kernel, bound
from jaxecg.io.weights import held_weights, load_weights
from jaxecg.methods.choice import MethodLike, as_method
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import Algorithm


def bind(algorithm: Algorithm, weights: Weights | None = None) -> Callable[..., Any]:
    """The algorithm's function of one lead, with its parameters, and these or its own weights."""
    function = algorithm.load()
    if algorithm.weights:
        function = partial(function, weights=weights or load_weights(algorithm.weights))
    return partial(function, params=algorithm.parameters)


def only_lead(tile: Tile) -> Tile:
    return Tile(tile.samples[0], tile.recorded[0])


def program_name(purpose: str, method: MethodLike) -> str:
    """The name of a compiled program. It is part of a file's name in the cache."""
    return f"{purpose}_{as_method(method).name.replace(':', '_')}"


def method_kernel(
    name: str,
    function: Callable[..., Any],
    algorithm: Algorithm,
    folder: Path | None,
    **traits: Any,
) -> Kernel:
    """The kernel of a method.

    The shipped weights are constants. Others are an argument, so all folds share a program.
    """
    weights = (
        bound(held_weights, algorithm.weights, folder) if folder and algorithm.weights else None
    )
    return Kernel(name, bound(function, algorithm), weights=weights, **traits)
