"""The stage that writes the analysed leads, denoised, as float32 in their physical unit."""

import numpy as np
from jaxtyping import Float

from jaxecg.analysis.denoising import denoise_leads
from jaxecg.io.fingerprints import derived
from jaxecg.io.record import Recording
from jaxecg.io.shards.writer import Entry, writing_shard
from jaxecg.io.source import Source
from jaxecg.methods.choice import look_up
from jaxecg.methods.registry import DENOISERS
from jaxecg.runs.stages.interface import OpenRecord, Output, Work


def apply(work: Work) -> Output:
    records, method, path = work.records, work.job.denoise or "", work.new_file()
    keeps_offset = look_up(DENOISERS, method).keeps_offset
    places = [(k, n) for k, record in enumerate(records) for n in range(record.signal.trace.leads)]
    sources = derived([record.source for record in records], "denoised", work.job.settings())
    with writing_shard(path, list(map(_entry, sources, records))) as writer:

        def write(number: int, start: int, samples: Float[np.ndarray, " n"]) -> None:
            record, lead = places[number]
            channel = records[record].leads.channels[lead]
            zero = channel.baseline / channel.gain if keeps_offset else 0
            writer.write(record, lead, start, (samples / abs(channel.gain) - zero).astype("f"))

        denoise_leads(work.stream, method, write)
    return Output({"denoised": path})


def _entry(source: Source, record: OpenRecord) -> Entry:
    channels = [
        channel._replace(dtype=np.dtype(np.float32), gain=1.0, baseline=0.0, invalid=None)
        for channel in record.leads.channels
    ]
    return Entry(source, Recording(channels, presumed_ecg=True))
