"""A detector on tiles of one or several leads."""

from collections.abc import Callable
from pathlib import Path

import jax
from jaxtyping import Array, Bool

from jaxecg.engine.kernel import Kernel
from jaxecg.methods.choice import MethodLike, look_up, parameters_in
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.marks import Detections
from jaxecg.methods.common.quality import UNFINISHED
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.common.votes import Election, detect_across_leads
from jaxecg.methods.registry import DETECTORS, Algorithm
from jaxecg.stages.kernels import bind, method_kernel, only_lead, program_name


def tile_detector(
    algorithm: Algorithm, weights: Weights | None = None
) -> Callable[[Tile], Detections]:
    """The detector for one tile of (leads, samples)."""
    detect, chosen = bind(algorithm, weights), parameters_in(algorithm)
    election = Election(**{name: chosen[name].value for name in Election._fields if name in chosen})

    def detect_tile(tile: Tile) -> Detections:
        if len(tile.recorded) == 1:
            marks = detect(only_lead(tile))
        else:
            marks = detect_across_leads(jax.vmap(detect)(tile), tile.per_slot, election)
        return marks.detections(algorithm.calibrated)

    return detect_tile


def _detect(algorithm: Algorithm, tiles: Tile, weights: Weights | None = None) -> Detections:
    return jax.vmap(tile_detector(algorithm, weights))(tiles)


def _is_unfinished(detections: Detections) -> Bool[Array, ""]:
    return (detections.grade == UNFINISHED).any()


def beat_kernel(method: MethodLike, weights: Path | None = None) -> Kernel:
    algorithm = look_up(DETECTORS, method)
    name, check = program_name("detect", method), _is_unfinished if algorithm.spares else None
    return method_kernel(name, _detect, algorithm, weights, is_unfinished=check)
