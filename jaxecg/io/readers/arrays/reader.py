"""Arrays of one record or of many, in .npy, .npz, MATLAB and HDF5 files."""

import re
from collections.abc import Mapping
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io.record import MAX_LEADS, Channel, Recording, agreed_rate, check_lead_count
from jaxecg.io.source import Hints, OpenFiles, Source

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_RATE = re.compile(r"fs|sfreq|srate|sr|freq(uency)?|rate|sampl(e|ing)_?(rate|freq(uency)?)(_hz)?")
_SIGNAL = re.compile(r".*e[ck]g.*|val|signals?|tracings|waveforms?|data")
_LEAD_NAMES = re.compile(r"leads|lead_names|channels|channel_names|sig_name")
_FEWEST_SAMPLES = 64


class ArrayFile:
    """The signal array of a file, and which of its axes is which."""

    def __init__(self, path: str, dataset: str | None) -> None:
        self._file: Any = None
        is_matlab = Path(path).suffix.lower() == ".mat"
        entries = self._entries(path, is_matlab)
        self.array = entries[_signal_name(entries, dataset)]
        entries |= dict(getattr(self.array, "attrs", {}))
        facts = {name.rpartition("/")[2].lower(): value for name, value in entries.items()}
        rates = [x for name, x in facts.items() if _RATE.fullmatch(name) and np.size(x) == 1]
        self.fs = float(np.asarray(rates[0]).item()) if rates else None
        names = [x for name, x in facts.items() if _LEAD_NAMES.fullmatch(name)]
        self.names = _strings(names[0]) if names else []
        self.unit = "".join(_strings(facts.get("units", facts.get("unit", "")))[:1])
        self.axes = _axes(self.array.shape, is_matlab)

    def _entries(self, path: str, is_matlab: bool) -> dict[str, Any]:
        with Path(path).open("rb") as file:
            start = file.read(520)
        if HDF5_MAGIC in (start[:8], start[512:]):
            import h5py

            self._file = h5py.File(path, "r", locking=False)
            entries = dict(self._file.attrs)
            self._file.visititems(
                lambda name, x: entries.update({name: x} if isinstance(x, h5py.Dataset) else {})
            )
            return entries
        if is_matlab:
            from scipy.io import loadmat

            return _flattened(loadmat(path, simplify_cells=True))
        if start.startswith(b"PK"):
            with np.load(path, allow_pickle=False) as archive:
                return {name: archive[name] for name in archive.files}
        if not start.startswith(b"\x93NUMPY"):
            raise JaxEcgError("it is no NumPy or HDF5 file; save it again")
        return {"signal": _Mapped(path)}

    def extent(self, axis: str) -> int | None:
        return self.array.shape[self.axes.index(axis)] if axis in self.axes else None

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


class _Mapped:
    """A .npy file that is mapped for each read, so that its pages do not pile up in memory."""

    def __init__(self, path: str) -> None:
        self._map = partial(np.load, path, mmap_mode="r", allow_pickle=False)
        whole = self._map()
        self.shape, self.dtype, self.size = whole.shape, whole.dtype, whole.size

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(self._map()[key])


def _flattened(struct: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in struct.items():
        if isinstance(value, Mapping):
            entries |= _flattened(value, f"{prefix}{name}/")
        elif not name.startswith("__"):
            entries[prefix + name] = value
    return entries


def _strings(value: Any) -> list[str]:
    if np.size(value) > MAX_LEADS:
        return []
    items = np.asarray(value).ravel().tolist()
    items = [x.decode("utf-8", "replace") if isinstance(x, bytes) else x for x in items]
    return [x.strip() for x in items if isinstance(x, str)]


def _signal_name(entries: Mapping[str, Any], wanted: str | None) -> str:
    arrays = [
        name
        for name, x in entries.items()
        if hasattr(x, "dtype") and x.dtype.kind in "iuf" and (x.size or 0) >= _FEWEST_SAMPLES
    ]
    if wanted and not isinstance(entries.get("signal"), _Mapped):
        likely = [name for name in arrays if name == wanted.strip("/")]
    else:
        likely = [name for name in arrays if _SIGNAL.fullmatch(name.rpartition("/")[2].lower())]
        likely = likely or arrays
    if len(likely) == 1:
        return likely[0]
    if not arrays:
        raise JaxEcgError(f"it holds no array of at least {_FEWEST_SAMPLES} numbers; leave it out")
    cause = f"it has no signal array {wanted!r}" if wanted else "it holds several arrays"
    raise JaxEcgError(f"{cause}; choose one of {', '.join(arrays[:20])} with --dataset")


def _axes(shape: tuple[int, ...], is_matlab: bool) -> tuple[str, ...]:
    """The longer of two axes is time. Rows are records, except a few in MATLAB, which are leads."""
    if len(shape) == 1:
        return ("samples",)
    if len(shape) == 2 and shape[0] > shape[1] and shape[1] < _FEWEST_SAMPLES:
        return ("samples", "leads")
    if len(shape) == 2:
        return (
            "leads" if shape[0] == 1 or (is_matlab and shape[0] <= 16) else "records",
            "samples",
        )
    if len(shape) == 3:
        return ("records", *(("samples", "leads") if shape[1] > shape[2] else ("leads", "samples")))
    raise JaxEcgError(f"its array has the shape {shape}; reshape it to records x samples x leads")


def open_record(source: Source, hints: Hints, files: OpenFiles) -> Recording:
    reader = _RecordReader(source, hints, files)
    file = reader.file()
    count = file.extent("leads") or 1
    check_lead_count(count)
    names = file.names if len(file.names) == count else [""] * count
    fs, length = agreed_rate(file.fs, hints.fs), file.extent("samples") or 0
    dtype = file.array.dtype.newbyteorder("=")
    channels = [
        Channel(name, file.unit, fs, length, dtype, partial(reader.read, lead))
        for lead, name in enumerate(names)
    ]
    return Recording(channels, presumed_ecg=True)


class _RecordReader:
    def __init__(self, source: Source, hints: Hints, files: OpenFiles) -> None:
        self.index = source.row
        self.file = partial(files.get, source.path, partial(ArrayFile, dataset=hints.dataset))

    def read(self, lead: int, start: int, stop: int) -> np.ndarray:
        return _all_leads(self, start, stop)[lead]


@lru_cache(maxsize=1)
def _all_leads(reader: _RecordReader, start: int, stop: int) -> np.ndarray:
    file = reader.file()
    keys = {"records": reader.index, "samples": slice(start, stop), "leads": slice(None)}
    block = np.atleast_2d(file.array[tuple(keys[axis] for axis in file.axes)])
    return block.T if file.axes[-1] == "leads" else block
