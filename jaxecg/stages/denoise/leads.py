"""Denoising of whole leads, handed out piece by piece."""

import jax
import numpy as np
from jaxtyping import Float

from jaxecg.engine.kernel import Kernel
from jaxecg.engine.stage import LeadSink, Work
from jaxecg.engine.stitching import stitch_samples
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import DENOISERS, Routine
from jaxecg.stages.kernels import bind, method_kernel, only_lead, program_name


def _denoise(routine: Routine, tiles: Tile) -> Float[jax.Array, "rows n"]:
    return jax.vmap(lambda tile: bind(routine)(only_lead(tile)))(tiles)


def denoise_kernel(method: MethodLike) -> Kernel:
    name, routine = program_name("denoise", method), look_up(DENOISERS, method)
    traits = {"each_lead": True, "gives_samples": True, "cpu_slots": TILE_SLOTS[-1]}
    return method_kernel(name, _denoise, routine, None, **traits)


def denoise_leads(work: Work, method: MethodLike, sink: LeadSink) -> None:
    """A missing sample stays missing."""
    places = [(k, lead) for k, own in enumerate(work.signals) for lead in range(own.trace.leads)]
    keeps_offset = look_up(DENOISERS, method).keeps_offset

    def in_its_unit(number: int, start: int, samples: Float[np.ndarray, " n"]) -> None:
        record, lead = places[number]
        offset, channels = work.signals[record].trace.offset, work.signals[record].stored.channels
        if keeps_offset:
            samples += 0.0 if offset is None else offset[lead]
        if channels:
            samples /= abs(channels[lead].gain)
            samples -= channels[lead].baseline / channels[lead].gain if keeps_offset else 0
        sink(record, lead, start, samples)

    stitch_samples(denoise_kernel(method), work.stream, in_its_unit)
