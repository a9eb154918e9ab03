"""The public functions on whole databases."""

from collections.abc import Iterable
from typing import Any

from jaxecg.api.keywords import check_keywords, with_stage_options
from jaxecg.engine.options import Options
from jaxecg.errors import JaxEcgError, share_of
from jaxecg.io.discover import as_paths
from jaxecg.io.given.hints import Names, user_hints
from jaxecg.io.leads import Lead
from jaxecg.io.storage.addresses import PathLike, local_folder
from jaxecg.methods.choice import MethodLike
from jaxecg.runs.coordinator import Resources, coordinate
from jaxecg.runs.job import Job
from jaxecg.runs.summary import Summary
from jaxecg.stages.own import OwnStage
from jaxecg.stages.own.choosing import all_stages


def _resources(workers: int | None, client: Any, part: tuple[int, int] | None) -> Resources:
    if workers is not None and workers < 1:
        raise JaxEcgError(f"workers must be at least 1, not {workers}")
    return Resources(workers, client, share_of(part))


def pack(
    inputs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    fs: float | None = None,
    dataset: str | None = None,
    ids: Names = None,
    lead_names: Names = None,
    unit: str | None = None,
    identifiers: bool = False,
    workers: int | None = None,
    client: Any = None,
    part: tuple[int, int] | None = None,
    overwrite: bool = False,
    prune: bool = False,
    progress: bool = False,
) -> Summary:
    """Copy every channel of many recordings into HDF5 shards, without loss.

    A repeated call does only what is new, changed or failed.

    Parameters
    ----------
    inputs : path-like, or a list of them
        Files, zip files, or folders that are searched recursively; on a disk, or as addresses
        such as "s3://bucket/folder".
    out : path-like
        The folder for the shards.
    fs : float, optional
        The sampling rate in Hz of files that state none. It must not contradict one that does.
    dataset : str, optional
        The array to read in an HDF5, .npz or .mat file that holds several.
    ids : path-like, str or list, optional
        The ids of an array's records, in its order: a list, a file that lists them, a table's
        column as "exams.csv:exam_id", or the name of an entry in the array's own file.
    lead_names : list of str, or path-like, optional
        The names of channels that have none, or a file that lists them.
    unit : str, optional
        The unit of leads that state none, such as "mV", or the step of one count, as "4.88 uV".
    identifiers : bool, default False
        Keep patients' names, ids and birth dates among the metadata too.
    workers : int, optional
        The number of processes. By default there is one for each core, or a single one for a small
        job or an accelerator.
    client : distributed.Client, optional
        A Dask cluster to work on. Its workers must see the same paths, and have the same access.
    part : (int, int), optional
        (I, N) does one of N shares of the records, for a job array. I counts from 0 or from 1.
    overwrite : bool, default False
        Replace what `out` holds if that was made with other settings.
    prune : bool, default False
        Remove from `out` the records that are not among the inputs. Without it they are kept.
    progress : bool, default False
        Show progress on standard error.

    Returns
    -------
    Summary
        The counts. A record that cannot be read raises nothing, and is listed in `failed`.

    Raises
    ------
    JaxEcgError
        If an argument is bad, an input does not exist or no recording is found; or if `out` cannot
        be written, is in use, or was made with other settings.

    Examples
    --------
    >>> import jaxecg
    >>> jaxecg.pack("jaxecg-demo/data/synthetic01", "shards").done  # after `jaxecg demo`
    1
    >>> jaxecg.pack("jaxecg-demo/data/synthetic01", "shards").skipped
    1
    """
    job = Job(
        "shards", user_hints(fs, dataset, ids, lead_names, unit), identifiers=bool(identifiers)
    )
    resources = _resources(workers, client, part)
    return coordinate(
        job, as_paths(inputs), local_folder(out), resources, overwrite, progress, prune
    )


@with_stage_options("stages")
def run(
    inputs: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    method: MethodLike = "fusion",
    lead: Lead = None,
    stages: Iterable[OwnStage] | None = None,
    time_scale: float = 1.0,
    fs: float | None = None,
    dataset: str | None = None,
    ids: Names = None,
    lead_names: Names = None,
    unit: str | None = None,
    device: str | None = None,
    batch_seconds: float | None = None,
    workers: int | None = None,
    client: Any = None,
    part: tuple[int, int] | None = None,
    overwrite: bool = False,
    prune: bool = False,
    progress: bool = False,
    **options: Any,
) -> Summary:
    """Analyse many recordings, and write the Parquet tables that `jaxecg manual formats` describes.

    A repeated call does only what is new, changed or failed.

    Parameters
    ----------
    inputs : path-like, or a list of them
        Shards, other files, zip files, or folders that are searched recursively; on a disk, or as
        addresses such as "s3://bucket/folder".
    out : path-like
        The folder for the results.
    method : str or a result of `jaxecg.method`, default "fusion"
        A detector of `jaxecg.detect`. With `waves` it must be one of `jaxecg.delineate`.
    lead : str, int or a list of them, optional
        Names, indices from 0, or "all" for all ECG leads. By default the first ECG lead, or
        all with `measure`.
    stages : list of stages, optional
        Stages of your own, from `per_beat` and `per_window`.
    time_scale : float, default 1.0
        How many times faster than a human's the heart is; 6 suits a mouse.
    fs : float, optional
        The sampling rate in Hz of files that state none. It must not contradict one that does.
    dataset : str, optional
        The array to read in an HDF5, .npz or .mat file that holds several.
    ids : path-like, str or list, optional
        The ids of an array's records, in its order: a list, a file that lists them, a table's
        column as "exams.csv:exam_id", or the name of an entry in the array's own file.
    lead_names : list of str, or path-like, optional
        The names of channels that have none, or a file that lists them.
    unit : str, optional
        The unit of leads that state none, such as "mV", or the step of one count, as "4.88 uV".
    device : {"cpu", "gpu", "tpu"}, optional
        The kind of device; by default the best that JAX finds.
    batch_seconds : float, optional
        The seconds of one lead in each call to a device. By default it follows the device.
    workers : int, optional
        The number of processes. By default there is one for each core, or a single one for a small
        job or an accelerator.
    client : distributed.Client, optional
        A Dask cluster to work on. Its workers must see the same paths, and have the same access.
    part : (int, int), optional
        (I, N) does one of N shares of the records, for a job array. I counts from 0 or from 1.
    overwrite : bool, default False
        Replace what `out` holds if that was made with other settings.
    prune : bool, default False
        Remove from `out` the records that are not among the inputs. Without it they are kept.
    progress : bool, default False
        Show progress on standard error.

    Returns
    -------
    Summary
        The counts. A record that cannot be read raises nothing: it is listed in `failed`, and has
        a row with the status "error".

    Raises
    ------
    JaxEcgError
        If an argument is bad, an input does not exist or no recording is found; or if `out` cannot
        be written, is in use, or was made with other settings.

    Examples
    --------
    >>> import pandas as pd
    >>> import jaxecg
    >>> summary = jaxecg.run("jaxecg-demo/data/synthetic01", "out")  # after `jaxecg demo`
    >>> (row,) = pd.read_parquet("out/records").itertuples()
    >>> print(row.record, row.status, round(row.heart_rate_bpm))
    synthetic01 ok 48
    """
    check_keywords(run, options)
    ours, user_stages = all_stages({"method": method, "time_scale": time_scale, **options}, stages)
    hardware = Options.for_batch(device, batch_seconds)
    job = Job(
        "results",
        user_hints(fs, dataset, ids, lead_names, unit),
        (*ours, *user_stages),
        lead,
        time_scale,
        hardware,
    )
    resources = _resources(workers, client, part)
    return coordinate(
        job, as_paths(inputs), local_folder(out), resources, overwrite, progress, prune
    )
