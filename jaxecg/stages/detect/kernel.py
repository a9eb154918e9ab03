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
from jaxecg.methods.registry import DETECTORS, Routine
from jaxecg.stages.kernels import bind, method_kernel, only_lead, program_name


def tile_detector(routine: Routine, weights: Weights | None = None) -> Callable[[Tile], Detections]:
    """The detector for one tile of (leads, samples)."""
    detect, chosen = bind(routine, weights), parameters_in(routine)
    election = Election(**{name: chosen[name].value for name in Election._fields if name in chosen})

    def detect_tile(tile: Tile) -> Detections:
        if len(tile.recorded) == 1:
            marks = detect(only_lead(tile))
        else:
            marks = detect_across_leads(jax.vmap(detect)(tile), tile.per_slot, election)
        return marks.detections(routine.calibrated)

    return detect_tile


def _detect(routine: Routine, tiles: Tile, weights: Weights | None = None) -> Detections:
    return jax.vmap(tile_detector(routine, weights))(tiles)


def _is_unfinished(found: Detections) -> Bool[Array, ""]:
    return (found.grade == UNFINISHED).any()


def beat_kernel(method: MethodLike, weights: Path | None = None) -> Kernel:
    routine = look_up(DETECTORS, method)
    name, check = program_name("detect", method), _is_unfinished if routine.spares else None
    return method_kernel(name, _detect, routine, weights, is_unfinished=check)
