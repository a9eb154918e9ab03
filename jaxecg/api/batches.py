"""The public function that feeds records to users' own code."""

import numbers
import threading
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, NamedTuple, Self

import jax
from jaxtyping import Array, Float, Int

from jaxecg.engine.devices import local_devices, reader_threads
from jaxecg.engine.loader.assembling import assemble
from jaxecg.engine.loader.order import MIXED_FILES, dealt, shuffled
from jaxecg.engine.loader.reading import Form, Read, read_batch
from jaxecg.engine.options import Options
from jaxecg.errors import JaxEcgError, positive, share_of
from jaxecg.io.discover import as_paths, survey_some
from jaxecg.io.fetching import fetched
from jaxecg.io.leads import Lead, millivolts_per
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.io.storage.access import Storage
from jaxecg.io.storage.addresses import PathLike
from jaxecg.stages.detect.lead_choice import choose_by_signal

_MOST_WARNINGS = 10


class Batch(NamedTuple):
    ids: list[str]
    lengths: Int[Array, " size"]
    signals: Float[Array, "size samples leads"]


class Batches:
    """One pass over the records. `len` counts all its batches."""

    def __init__(
        self,
        plan: Sequence[Sequence[Source]],
        form: Form,
        hints: Hints,
        device: Any,
        passed_over: dict[str, int],
    ) -> None:
        #: The message for each record that could not be read so far, by its id.
        self.failed: dict[str, str] = {}
        #: What is doubtful about each record that was read so far, by its id.
        self.warnings: dict[str, str] = {}
        #: How many files of each kind were not taken for recordings.
        self.passed_over = passed_over
        self._count, self._ready = len(plan), _read_ahead(plan, form, hints, device)
        self._has_told_of_leads = False

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Batch:
        read, batch = next(self._ready)
        for record, message in read.failed.items():
            self.failed[record] = message
            if len(self.failed) <= _MOST_WARNINGS:
                more = "" if len(self.failed) < _MOST_WARNINGS else "; `failed` will list the rest"
                warnings.warn(f"a record is left out: {message}{more}", stacklevel=2)
        for record, message in read.warnings.items():
            self.warnings[record] = message
            if len(self.warnings) <= _MOST_WARNINGS:
                warnings.warn(f"record {record}: {message}", stacklevel=2)
        if read.without_leads and not self._has_told_of_leads:
            self._has_told_of_leads = True
            warnings.warn(
                f"record {read.without_leads[0]} has none of the leads, and is all NaN; "
                "`jaxecg info` shows their names",
                stacklevel=2,
            )
        return batch


def _read_ahead(
    plan: Sequence[Sequence[Source]], form: Form, hints: Hints, device: Any
) -> Iterator[tuple[Read, Batch]]:
    own, count, storage = threading.local(), reader_threads(), Storage()

    choose = partial(choose_by_signal, lead=None, time_scale=1.0, options=Options())

    def load(sources: Sequence[Source]) -> tuple[Read, Batch]:
        if not hasattr(own, "files"):
            own.files = stack.enter_context(closing(OpenFiles(MIXED_FILES, storage)))
        with fetched(sources, storage):
            read = read_batch(sources, form, hints, own.files, choose)
        return read._replace(groups=[]), Batch(read.ids, *assemble(read, form, device))

    with ExitStack() as stack:
        readers = ThreadPoolExecutor(count, "jaxecg-reader")
        ahead: deque[Future[tuple[Read, Batch]]] = deque()
        try:
            for sources in plan:
                ahead.append(readers.submit(load, sources))
                if len(ahead) > count:
                    yield ahead.popleft().result()
            while ahead:
                yield ahead.popleft().result()
        finally:
            readers.shutdown(cancel_futures=True)


def batches(
    inputs: PathLike | Iterable[PathLike],
    *,
    fs: float,
    leads: Lead = None,
    seconds: float,
    size: int,
    seed: int | None = None,
    part: tuple[int, int] | None = None,
    device: Any = None,
    unit: str | None = None,
    file_fs: float | None = None,
    dataset: str | None = None,
) -> Batches:
    """Read many recordings as arrays of one shape on a device, for your own functions and models.

    Threads read ahead. The stored samples are sent as they are, and converted on the device.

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
    seed : int, optional
        Shuffle the records, always alike for one seed. By default they come in order.
    part : (int, int), optional
        (I, N) takes one of N shares of the records; I counts from 0 or from 1. Give all hosts the
        same inputs and seed. They then get different records, in equally many batches.
    device : {"cpu", "gpu", "tpu"} or jax.Device, optional
        Where the arrays are put; by default on JAX's default device.
    unit : str, optional
        The unit of leads that state none, such as "mV" or "uV". Without it, their records fail.
    file_fs : float, optional
        The sampling rate in Hz of files that state none. It must not contradict one that does.
    dataset : str, optional
        The array to read in an HDF5, .npz or .mat file that holds several.

    Returns
    -------
    iterator of (ids, lengths, signals)
        `signals` is float32, (size, samples, leads), in mV. Gaps and missing leads are NaN.
        `lengths` is int32, (size,), and counts each row's samples before its padding. `ids` lists
        the records; the rows after them are zeros of length 0. A record that cannot be read is
        left out with a warning, and the iterator's `failed` has its message by its id. Its
        `warnings` and `passed_over` are those of a `Summary`.

    Raises
    ------
    JaxEcgError
        If an argument is bad, an input does not exist or no recording is found.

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
    if unit is not None and not millivolts_per(unit):
        raise JaxEcgError(f"the unit {unit!r} is no voltage; choose from V, mV, uV and nV")
    form = Form(float(fs), _lead_list(leads), samples, _whole("size", size, 1), unit or "")
    hints = Hints(None if file_fs is None else positive("file_fs", file_fs), dataset)
    share = share_of(part)
    if isinstance(device, str):
        device = local_devices(device)[0]
    elif not (device is None or isinstance(device, jax.Device)):
        raise JaxEcgError(f'device is "cpu", "gpu", "tpu" or one of jax.devices(), not {device!r}')
    sources = (found := survey_some(as_paths(inputs), hints)).sources
    if seed is not None:
        sources = shuffled(sources, _whole("seed", seed, 0))
    return Batches(
        dealt(sources, form.size, share), form, hints, device, found.passed_over_by_kind()
    )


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
