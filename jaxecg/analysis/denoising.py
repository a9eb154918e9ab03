"""Denoising over many traces, handed out piece by piece."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxecg.analysis.kernels import denoise_kernel
from jaxecg.engine.devices import within_memory
from jaxecg.engine.options import Options
from jaxecg.engine.stream import stream
from jaxecg.engine.tiling import Trace
from jaxecg.methods.registry import DENOISERS

#: (trace, first sample, samples)
Sink = Callable[[int, int, Float[np.ndarray, " n"]], None]


def denoise_traces(traces: Sequence[Trace], method: str, options: Options, sink: Sink) -> None:
    """Each trace is one lead. A missing sample stays missing."""
    kernel = denoise_kernel(method)
    keeps_offset = DENOISERS[method].keeps_offset

    def work(options: Options) -> None:
        for batch in stream(kernel, traces, options):
            for row, (number, origin, first, stop) in enumerate(batch.pieces):
                trace = traces[number]
                begin = max(first * trace.per_slot, -origin)
                end = min(stop * trace.per_slot, trace.length - origin)
                samples = batch.output[row, begin:end].astype(float)
                if keeps_offset:
                    samples += trace.offset
                if (row, 0) in batch.missing:
                    samples[batch.missing[row, 0][begin:end]] = np.nan
                sink(number, origin + begin, samples)

    within_memory(work, options)
