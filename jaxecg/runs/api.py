"""The public functions on whole databases."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxecg.engine.options import Options
from jaxecg.errors import JaxEcgError
from jaxecg.io.discover import PathLike
from jaxecg.io.leads import Lead
from jaxecg.io.source import Hints
from jaxecg.runs.coordinator import Resources, coordinate
from jaxecg.runs.job import Job
from jaxecg.runs.summary import Summary


def _paths(inputs: PathLike | Iterable[PathLike]) -> list[PathLike]:
    return [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)


def _resources(workers: int | None, client: Any, part: tuple[int, int] | None) -> Resources:
    index, count = part or (0, 1)
    if not 0 <= index <= count or count < 1:
        raise JaxEcgError(f"there is no part {index} of {count}; count from 1 to N, or 0 to N - 1")
    if workers is not None and workers < 1:
        raise JaxEcgError(f"workers must be at least 1, not {workers}")
    return Resources(workers, client, (index % count, count))


def pack(
    inputs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    fs: float | None = None,
    dataset: str | None = None,
    workers: int | None = None,
    client: Any = None,
    part: tuple[int, int] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Summary:
    """Copy every channel of the recordings in `inputs` (files or folders) into shards in `out`.

    The other arguments, and what a repeated call does, are as for `run`.
    """
    job, resources = Job("shards", Hints(fs, dataset)), _resources(workers, client, part)
    return coordinate(job, _paths(inputs), Path(out), resources, overwrite, progress)


def run(
    inputs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    method: str = "fusion",
    lead: Lead = None,
    waves: bool = False,
    denoise: str | None = None,
    time_scale: float = 1.0,
    fs: float | None = None,
    dataset: str | None = None,
    device: str | None = None,
    batch_seconds: float | None = None,
    workers: int | None = None,
    client: Any = None,
    part: tuple[int, int] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Summary:
    """Analyse the recordings in `inputs` (shards, files or folders) into Parquet tables in `out`.

    A repeated call does only what is new, changed or failed. A record that cannot be read is a row
    with the status "error" and an entry in `Summary.failed`; it raises nothing.

    The arguments are those of `jaxecg run`. `client` is a Dask Client whose workers see the same
    paths. `part` is (I, N): one of N shares of the records.
    """
    options = Options.for_batch(device, batch_seconds)
    job = Job("results", Hints(fs, dataset), method, lead, waves, denoise, time_scale, options)
    resources = _resources(workers, client, part)
    return coordinate(job, _paths(inputs), Path(out), resources, overwrite, progress)
