"""Denoising of whole leads, handed out piece by piece."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxecg.analysis.kernels import denoise_kernel
from jaxecg.engine.options import Options
from jaxecg.engine.stitching import Sink, stitch_samples
from jaxecg.engine.tiling import Trace
from jaxecg.methods.registry import DENOISERS, look_up


def denoise_traces(traces: Sequence[Trace], method: str, options: Options, sink: Sink) -> None:
    """Each trace is one lead. A missing sample stays missing."""

    def with_offset(trace: int, start: int, samples: Float[np.ndarray, " n"]) -> None:
        sink(trace, start, samples + traces[trace].offset)

    keeps_offset = look_up(DENOISERS, method).keeps_offset
    stitch_samples(denoise_kernel(method), traces, options, with_offset if keeps_offset else sink)
