"""Methods with their weights, mapped over a batch of tiles of (rows, leads, samples)."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax

from jaxecg.engine.kernel import Kernel
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.io.weights import load_weights
from jaxecg.methods.common.marks import Detections
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.common.votes import detect_across_leads
from jaxecg.methods.registry import DELINEATORS, DENOISERS, DETECTORS, Method, look_up

#: The segmenter needs this many times the memory of detection.
_WAVES_MEMORY = 5


def bind(method: Method, weights: Path | None = None) -> Callable[..., Any]:
    """The method's function of one lead, with its parameters and weights filled in."""
    function, parameters = method.load()
    if method.weights:
        function = partial(function, weights=load_weights(method.weights, weights))
    return partial(function, params=parameters)


def _only_lead(tile: Tile) -> Tile:
    return Tile(tile.samples[0], tile.recorded[0])


def tile_detector(method: str, weights: Path | None = None) -> Callable[[Tile], Detections]:
    """The detector for one tile of (leads, samples)."""
    chosen = look_up(DETECTORS, method)
    detect = bind(chosen, weights)

    def detect_tile(tile: Tile) -> Detections:
        if len(tile.recorded) == 1:
            marks = detect(_only_lead(tile))
        else:
            marks = detect_across_leads(jax.vmap(detect)(tile), tile.per_slot)
        return marks.detections(chosen.calibrated)

    return detect_tile


@cache
def beat_kernel(method: str, weights: Path | None = None) -> Kernel:
    return Kernel(f"detect_{method}", jax.vmap(tile_detector(method, weights)))


@cache
def wave_kernel(method: str, weights: Path | None = None) -> Kernel:
    delineate = bind(look_up(DELINEATORS, method), weights)
    return Kernel(
        f"delineate_{method}",
        jax.vmap(lambda tile, anchors: delineate(_only_lead(tile), anchors)),
        each_lead=True,
        relative_memory=_WAVES_MEMORY,
        cpu_slots=TILE_SLOTS[-1] // _WAVES_MEMORY,
    )


@cache
def denoise_kernel(method: str) -> Kernel:
    denoise = bind(look_up(DENOISERS, method))
    return Kernel(
        f"denoise_{method}",
        jax.vmap(lambda tile: denoise(_only_lead(tile))),
        each_lead=True,
        gives_samples=True,
        cpu_slots=TILE_SLOTS[-1],
    )
