"""Methods with their weights, mapped over a batch of tiles of (rows, leads, samples)."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax

from jaxecg.engine.kernel import Kernel
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.io.weights import load_weights
from jaxecg.methods.choice import MethodLike, as_method, look_up, parameters_in
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.marks import Detections
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.common.votes import Election, detect_across_leads
from jaxecg.methods.registry import DELINEATORS, DENOISERS, DETECTORS, Routine

#: The segmenter needs this many times the memory of detection.
_WAVES_MEMORY = 5


def bind(routine: Routine, weights: Weights | None = None) -> Callable[..., Any]:
    """The routine's function of one lead, with its parameters, and these or its own weights."""
    function = routine.load()
    if routine.weights:
        function = partial(function, weights=weights or load_weights(routine.weights))
    return partial(function, params=routine.parameters)


def _only_lead(tile: Tile) -> Tile:
    return Tile(tile.samples[0], tile.recorded[0])


def tile_detector(routine: Routine, weights: Weights | None = None) -> Callable[[Tile], Detections]:
    """The detector for one tile of (leads, samples)."""
    detect, chosen = bind(routine, weights), parameters_in(routine)
    election = Election(**{name: chosen[name].value for name in Election._fields if name in chosen})

    def detect_tile(tile: Tile) -> Detections:
        if len(tile.recorded) == 1:
            marks = detect(_only_lead(tile))
        else:
            marks = detect_across_leads(jax.vmap(detect)(tile), tile.per_slot, election)
        return marks.detections(routine.calibrated)

    return detect_tile


def method_label(method: MethodLike) -> str:
    """It is part of a file's name in the cache of compiled code."""
    return as_method(method).name.replace(":", "_")


def beat_kernel(method: MethodLike, weights: Path | None = None) -> Kernel:
    routine = look_up(DETECTORS, method)
    return _with_weights(_beat_kernel(method_label(method), routine), routine, weights)


def wave_kernel(method: MethodLike, weights: Path | None = None) -> Kernel:
    routine = look_up(DELINEATORS, method)
    return _with_weights(_wave_kernel(method_label(method), routine), routine, weights)


def denoise_kernel(method: MethodLike) -> Kernel:
    return _denoise_kernel(method_label(method), look_up(DENOISERS, method))


@cache
def _with_weights(kernel: Kernel, routine: Routine, folder: Path | None) -> Kernel:
    """The shipped weights are constants. Others are an argument, so all folds share a program."""
    if folder is None or not routine.weights:
        return kernel
    return kernel._replace(weights=cache(partial(load_weights, routine.weights, folder)))


def _detect(routine: Routine, tiles: Tile, weights: Weights | None = None) -> Detections:
    return jax.vmap(tile_detector(routine, weights))(tiles)


def _delineate(routine: Routine, tiles: Tile, anchors: Any, weights: Weights | None = None) -> Any:
    in_lead = bind(routine, weights)
    return jax.vmap(lambda tile, own: in_lead(_only_lead(tile), own))(tiles, anchors)


def _denoise(routine: Routine, tiles: Tile) -> Any:
    return jax.vmap(lambda tile: bind(routine)(_only_lead(tile)))(tiles)


@cache
def _beat_kernel(label: str, routine: Routine) -> Kernel:
    return Kernel(f"detect_{label}", partial(_detect, routine))


@cache
def _wave_kernel(label: str, routine: Routine) -> Kernel:
    return Kernel(
        f"delineate_{label}",
        partial(_delineate, routine),
        each_lead=True,
        relative_memory=_WAVES_MEMORY,
        cpu_slots=TILE_SLOTS[-1] // _WAVES_MEMORY,
    )


@cache
def _denoise_kernel(label: str, routine: Routine) -> Kernel:
    return Kernel(
        f"denoise_{label}",
        partial(_denoise, routine),
        each_lead=True,
        gives_samples=True,
        cpu_slots=TILE_SLOTS[-1],
    )
