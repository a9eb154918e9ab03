"""Denoising of whole leads, handed out piece by piece."""

from pathlib import Path

import jax
import numpy as np
from jaxtyping import Float

from jaxecg.engine.kernel import Kernel
from jaxecg.engine.ragged import Ragged
from jaxecg.engine.stage import LeadSink, Work
from jaxecg.engine.stitching import stitch_samples
from jaxecg.engine.tiling import TILE_SLOTS
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.registry import DENOISERS, Algorithm
from jaxecg.stages.kernels import bind, method_kernel, only_lead, program_name


def _denoise(
    algorithm: Algorithm, tiles: Tile, weights: Weights | None = None
) -> Float[jax.Array, "rows n"]:
    return jax.vmap(lambda tile: bind(algorithm, weights)(only_lead(tile)))(tiles)


def denoise_kernel(method: MethodLike, weights: Path | None = None) -> Kernel:
    name, algorithm = program_name("denoise", method), look_up(DENOISERS, method)
    traits = {"each_lead": True, "gives_samples": True, "cpu_slots": TILE_SLOTS[-1]}
    return method_kernel(name, _denoise, algorithm, weights, **traits)


def denoise_leads(work: Work, method: MethodLike, sink: LeadSink) -> None:
    """Denoises every lead into `sink`. A missing sample stays missing."""
    signals, keeps_offset = work.signals, look_up(DENOISERS, method).keeps_offset
    leads, gains = Ragged(signals.waveforms.leads), signals.by_lead(lambda signal: signal.gains)
    offsets = signals.by_lead(lambda signal: signal.offsets)
    zeros = signals.by_lead(lambda signal: signal.baselines) / gains

    def in_its_unit(number: int, start: int, samples: Float[np.ndarray, " n"]) -> None:
        if keeps_offset:
            samples = samples.astype(float) + offsets[number]
        if signals.kind_of(record := leads.owner.item(number)).stored.channels:
            samples = samples.astype(float) / gains[number]
            samples -= zeros[number] if keeps_offset else 0
        sink(record, number - leads.starts.item(record), start, samples)

    stitch_samples(denoise_kernel(method, work.stream.options.weights), work.stream, in_its_unit)
