"""Denoising of whole leads, handed out piece by piece."""

import numpy as np
from jaxtyping import Float

from jaxecg.analysis.kernels import denoise_kernel
from jaxecg.engine.stitching import Sink, stitch_samples
from jaxecg.engine.stream import Stream
from jaxecg.methods.choice import MethodLike, look_up
from jaxecg.methods.registry import DENOISERS


def denoise_leads(stream: Stream, method: MethodLike, sink: Sink) -> None:
    """The leads of all traces are numbered in turn. A missing sample stays missing."""
    offsets = [
        offset
        for trace in stream.traces
        for offset in ([0.0] * trace.leads if trace.offset is None else trace.offset)
    ]

    def with_offset(lead: int, start: int, samples: Float[np.ndarray, " n"]) -> None:
        sink(lead, start, samples + offsets[lead])

    keeps_offset = look_up(DENOISERS, method).keeps_offset
    stitch_samples(denoise_kernel(method), stream, with_offset if keeps_offset else sink)
