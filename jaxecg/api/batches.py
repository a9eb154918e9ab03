"""The public function that feeds records to users' own code."""

import numbers
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecg.api import places as find
from jaxecg.engine.devices import local_devices
from jaxecg.engine.loader.iterating import Batches, Plan
from jaxecg.engine.loader.order import dealt, shuffled
from jaxecg.engine.loader.reading import Form, Read, padded
from jaxecg.engine.options import Options
from jaxecg.errors import JaxEcgError, not_negative, positive, share_of
from jaxecg.io.discover import as_paths, survey_some
from jaxecg.io.given.hints import Names, user_hints
from jaxecg.io.leads import Lead, factor_and_voltage
from jaxecg.io.storage.addresses import PathLike
from jaxecg.stages.detect.lead_choice import choose_by_signal


class Batch(NamedTuple):
    ids: list[str]
    lengths: Int[Array, " size"]
    signals: Float[Array, "size samples leads"]


class WindowBatch(NamedTuple):
    ids: list[str]
    lengths: Int[Array, " size"]
    signals: Float[Array, "size samples leads"]
    start_s: Float[np.ndarray, " rows"]


class BeatBatch(NamedTuple):
    ids: list[str]
    lengths: Int[Array, " size"]
    signals: Float[Array, "size samples leads"]
    time_s: Float[np.ndarray, " rows"]
    labels: Int[Array, " size"]


def batches(
    inputs: PathLike | Iterable[PathLike],
    *,
    fs: float,
    leads: Lead = None,
    seconds: float,
    size: int,
    step_s: float | None = None,
    beats: Any = None,
    annotator: str | None = None,
    before_s: float | None = None,
    seed: int | None = None,
    part: tuple[int, int] | None = None,
    device: Any = None,
    unit: str | None = None,
    file_fs: float | None = None,
    dataset: str | None = None,
    ids: Names = None,
    lead_names: Names = None,
) -> Batches:
    """Read many recordings as arrays of one shape on a device, for your own functions and models.

    A row is a record's beginning, or with `step_s` a window, or with `beats` or `annotator` an
    excerpt around a beat. Threads read ahead. Samples are converted on the device.

    Parameters
    ----------
    inputs : path-like, or a list of them
        Whatever `run` takes: shards, other files, zip files or folders, on a disk or in a store.
    fs : float
        The rate of the batches, in Hz. Records at another rate are resampled.
    leads : list of str or int, optional
        The leads in the order that you want, as names in any letter case or as indices from 0. By
        default the first ECG lead.
    seconds : float
        The length of the batches. A longer record is cut, and a shorter one padded with zeros.
    size : int
        The rows of each batch.
    step_s : float, optional
        Give every window of each record, starting one every so many seconds until one reaches the
        end. With ``step_s=seconds`` they do not overlap.
    beats : True, path-like or table, optional
        Give an excerpt around each beat. True finds and labels the beats first, as
        ``run(rhythm=True)`` does. Otherwise it is the results folder of a run, or a data frame
        with `record`, `time_s` and perhaps `label`.
    annotator : str, optional
        The same for the beats in the WFDB annotation files with this extension, such as "atr".
    before_s : float, optional
        The seconds of such an excerpt that come before its beat; by default half of them.
    seed : int, optional
        Shuffle the rows, always alike for one seed. By default they come in order.
    part : (int, int), optional
        (I, N) takes one of N shares of the rows; I counts from 0 or from 1. Give all hosts the
        same inputs and seed. They then get different rows, in equally many batches.
    device : {"cpu", "gpu", "tpu"} or jax.Device, optional
        Where the arrays are put; by default on JAX's default device.
    unit : str, optional
        The unit of leads that state none, such as "mV" or "4.88 uV". Without it, their records
        fail.
    file_fs : float, optional
        The sampling rate in Hz of files that state none. It must not contradict one that does.
    dataset : str, optional
        The array to read in an HDF5, .npz or .mat file that holds several.
    ids : path-like, str or list, optional
        The ids of an array's records, in its order: a list, a file that lists them, a table's
        column as "exams.csv:exam_id", or the name of an entry in the array's own file.
    lead_names : list of str, or path-like, optional
        The names of channels that have none, or a file that lists them.

    Returns
    -------
    iterator of (ids, lengths, signals)
        `signals` is float32, (size, samples, leads), in mV. Gaps and missing leads are NaN.
        `lengths` is int32, (size,), and counts each row's samples before its padding. `ids` lists
        the records; the rows after them are zeros of length 0. A record that cannot be read is
        left out with a warning, and the iterator's `failed` has its message by its id. Its
        `warnings` and `passed_over` are those of a `Summary`.
    iterator of (ids, lengths, signals, start_s)
        With `step_s`. `start_s` is a NumPy array with the start of the window for each of `ids`.
    iterator of (ids, lengths, signals, time_s, labels)
        For beats. Beyond a record's ends their excerpts are NaN, as in `per_beat`. `labels` is
        int32, (size,): a place in "NSVFQ", or -1 for a spare row or a beat without a label.

    Raises
    ------
    JaxEcgError
        If an argument is bad, an input does not exist, or none of them gives a row.

    Examples
    --------
    >>> import jaxecg
    >>> found = jaxecg.batches("jaxecg-demo/data", fs=500, leads=["II", "V1"], seconds=10, size=32)
    >>> ids, lengths, signals = next(found)
    >>> print(ids[0], lengths[0], signals.shape, signals[0, 0, 1])
    synthetic00 5000 (32, 5000, 2) nan
    """
    samples = round(positive("fs", fs) * positive("seconds", seconds))
    if not samples:
        raise JaxEcgError(f"{seconds:g} s at {fs:g} Hz is less than one sample; ask for more")
    is_of_beats = annotator is not None or (beats is not None and beats is not False)
    if sum([step_s is not None, annotator is not None, is_of_beats and beats is not None]) > 1:
        raise JaxEcgError("step_s, beats and annotator each say what a row is; give only one")
    if before_s is not None and not is_of_beats:
        raise JaxEcgError("before_s is for excerpts around beats; add beats= or annotator=")
    before = round(fs * not_negative("before_s", seconds / 2 if before_s is None else before_s))
    if before_s is not None and before >= samples:
        raise JaxEcgError("an excerpt must hold its beat; make before_s less than seconds")
    layout = (samples, min(before, samples - 1), np.nan) if is_of_beats else (samples, 0, 0.0)
    size = _whole("size", size, 1)
    factor, voltage = (1, "") if unit is None else factor_and_voltage(unit)
    form = Form(float(fs), _lead_list(leads), *layout, size, voltage if factor == 1 else "")
    seed = None if seed is None else _whole("seed", seed, 0)
    file_fs = None if file_fs is None else positive("file_fs", file_fs)
    hints = user_hints(file_fs, dataset, ids, lead_names, unit)
    share = share_of(part)
    if isinstance(device, str):
        device = local_devices(device)[0]
    elif not (device is None or isinstance(device, jax.Device)):
        raise JaxEcgError(f'device is "cpu", "gpu", "tpu" or one of jax.devices(), not {device!r}')
    sources = list((discovery := survey_some(paths := as_paths(inputs), hints)).sources)
    if annotator is not None:
        sources, places = find.annotated_beats(sources, hints, annotator)
    elif is_of_beats:
        sources, places = find.given_beats(paths, sources, hints, beats)
    elif step_s is not None:
        sources, places = find.windows(sources, hints, seconds, positive("step_s", step_s))
    else:
        places = find.beginnings(sources)
    counts = np.bincount(places.record, minlength=len(sources))
    rows = np.arange(counts.sum()) if seed is None else shuffled(sources, counts, seed)

    def finish(read: Read, *arrays: Any) -> Any:
        if is_of_beats:
            labels = jax.device_put(padded(read.places.label.astype(np.int32), size, -1), device)
            return BeatBatch._make((read.ids, *arrays, read.places.time_s, labels))
        if step_s is not None:
            return WindowBatch._make((read.ids, *arrays, read.places.time_s))
        return Batch(read.ids, *arrays)

    choose = partial(choose_by_signal, lead=None, time_scale=1.0, options=Options())
    plan = Plan(sources, places, dealt(rows, size, share), form, hints, choose, device, finish)
    return Batches(plan, discovery.passed_over_by_kind())


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise JaxEcgError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def _lead_list(leads: Any) -> tuple[str | int | None, ...]:
    if leads is None:
        return (None,)
    if isinstance(leads, str):
        leads = leads.split(",")
    listed = list(leads) if isinstance(leads, Iterable) else [leads]
    if not listed or any(str(lead).strip().lower() in ("", "all") for lead in listed):
        raise JaxEcgError('all batches have the same leads, so name each: ["I", "II", "V1"]')
    return tuple(lead if isinstance(lead, str) else _whole("a lead", lead, 0) for lead in listed)
