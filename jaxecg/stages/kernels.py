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
from jaxecg.methods.registry import Routine


def bind(routine: Routine, weights: Weights | None = None) -> Callable[..., Any]:
    """The routine's function of one lead, with its parameters, and these or its own weights."""
    function = routine.load()
    if routine.weights:
        function = partial(function, weights=weights or load_weights(routine.weights))
    return partial(function, params=routine.parameters)


def only_lead(tile: Tile) -> Tile:
    return Tile(tile.samples[0], tile.recorded[0])


def program_name(purpose: str, method: MethodLike) -> str:
    """It is part of a file's name in the cache of compiled code."""
    return f"{purpose}_{as_method(method).name.replace(':', '_')}"


def method_kernel(
    name: str, function: Callable[..., Any], routine: Routine, folder: Path | None, **traits: Any
) -> Kernel:
    """The shipped weights are constants. Others are an argument, so all folds share a program."""
    weights = bound(held_weights, routine.weights, folder) if folder and routine.weights else None
    return Kernel(name, bound(function, routine), weights=weights, **traits)
