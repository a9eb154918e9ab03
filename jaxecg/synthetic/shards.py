"""Shards of synthetic records, as a load for measuring speed."""

from pathlib import Path

import numpy as np

from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.io.record import Recording, in_memory
from jaxecg.io.shards.writer import Entry, copy_samples, writing_shard
from jaxecg.io.source import Source
from jaxecg.synthetic.ecg import random_heart, synthesise

_STEPS_A_MILLIVOLT = 1000
#: Longer records repeat themselves, and so do later ones.
_LONGEST_S, _DISTINCT = 1800, 16
#: The limits of a shard, which are those of `pack`.
_SHARD_SAMPLES, _SHARD_RECORDS = 1 << 26, 2000


def write_shards(folder: Path, count: int, seconds: float, fs: float, leads: int = 1) -> None:
    rng, length = np.random.default_rng(0), max(round(seconds * fs), 1)
    distinct = []
    for seed in range(min(count, _DISTINCT)):
        made = synthesise(min(seconds, _LONGEST_S), fs, random_heart(rng), 0.02, seed).signal
        channels = [
            in_memory(name, "mV", fs, np.resize((made * height).astype(np.int16), length))._replace(
                gain=_STEPS_A_MILLIVOLT, invalid=np.iinfo(np.int16).min
            )
            for name, height in zip(
                STANDARD_LEADS, _STEPS_A_MILLIVOLT * np.linspace(1, 0.5, leads), strict=False
            )
        ]
        distinct.append(Recording(channels, presumed_ecg=True))
    folder.mkdir(parents=True, exist_ok=True)
    step = min(max(_SHARD_SAMPLES // (length * leads), 1), _SHARD_RECORDS)
    for first in range(0, count, step):
        entries = [
            Entry(Source(f"r{k}", f"synthetic/r{k}", "", "synthetic"), distinct[k % len(distinct)])
            for k in range(first, min(first + step, count))
        ]
        with writing_shard(folder / f"synthetic-{first:09d}.h5", entries) as writer:
            for number, entry in enumerate(entries):
                copy_samples(writer, number, entry.recording, entry.source.path)
