"""What an array file holds, by path, with every array's axes as its writer had them."""

import math
import struct
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from jaxecg.errors import JaxEcgError
from jaxecg.io import npy
from jaxecg.io.hdf5 import check_written, open_hdf5
from jaxecg.io.storage.archives import check_zipped_file
from jaxecg.io.storage.blobs import Blob

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
#: Text and cells with more elements than this say nothing that is needed.
_MOST_TEXT = 1 << 16


class Container:
    def __init__(self, blob: Blob) -> None:
        self._file: Any = None
        self.entries: dict[str, Any]
        start = blob.read(0, 520)
        self.is_npy = start.startswith(npy.MAGIC)
        self.is_matlab = not (self.is_npy or start.startswith((b"PK", HDF5_MAGIC)))
        if HDF5_MAGIC in (start[:8], start[512:]):
            self._file = open_hdf5(blob)
            self.entries, self.is_matlab = _hdf5_entries(self._file)
        elif self.is_npy:
            self.entries = {"signal": _Npy(blob)}
        elif start.startswith(b"PK"):
            check_zipped_file(blob)
            with blob.open() as stream:
                self.entries = npy.read_npz(stream)
        elif start[126:128] in (b"IM", b"MI") or _is_matlab_4(start, blob.size):
            self.entries = _matlab_entries(blob)
        else:
            raise JaxEcgError("it is no NumPy, MATLAB or HDF5 file; save it again")

    def check_written(self, name: str) -> None:
        if self._file and name in self._file:
            check_written(self._file[name])

    def attributes_around(self, name: str) -> dict[str, Any]:
        """The attributes of an HDF5 array and of the groups above it, by path."""
        steps = name.split("/") if self._file and name in self._file else []
        paths = ["/".join(steps[:count]) for count in range(1, len(steps) + 1)]
        return {f"{path}/{key}": x for path in paths for key, x in self._file[path].attrs.items()}

    def close(self) -> None:
        if self._file is not None:
            self._file.close()


def _is_matlab_4(start: bytes, size: int) -> bool:
    """Whether it is a MATLAB 4 file.

    It has no mark, but begins with its first array's type, its shape and its name's length.
    """
    headers = (struct.unpack_from(f"{order}5I", start.ljust(20)) for order in "<>")
    return any(
        kind < 5000 and rows * columns + name < size for kind, rows, columns, _, name in headers
    )


def _matlab_entries(blob: Blob) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    with blob.open() as stream:
        declared = whosmat(stream)
        stream.seek(0)
        entries = _flattened(loadmat(stream, simplify_cells=True))
    # Records of one lead would become the leads of one record without their middle axis.
    for name, shape, _ in declared:
        if len(shape) == 3 and isinstance(entry := entries.get(name), np.ndarray):
            entries[name] = entry.reshape(shape) if entry.size == math.prod(shape) else entry
    return entries


def _flattened(fields: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in fields.items():
        if isinstance(value, list) and value and all(isinstance(x, Mapping) for x in value):
            value = {field: [item.get(field) for item in value] for field in value[0]}
        if isinstance(value, Mapping):
            entries |= _flattened(value, f"{prefix}{name}/")
        elif not name.startswith("__"):
            entries[prefix + name] = value
    return entries


def _hdf5_entries(file: Any) -> tuple[dict[str, Any], bool]:
    """The entries of an HDF5 file by path, and whether MATLAB wrote it."""
    import h5py

    entries, classes = dict(file.attrs), set()

    def visit(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and not name.startswith(("#refs#", "#subsystem#")):
            if node.dtype.itemsize > _MOST_TEXT:
                return
            # The fields of a struct array have no class, but are cells all the same.
            is_matlab = "MATLAB_class" in node.attrs or "MATLAB_class" in node.parent.attrs
            entries[name] = _from_matlab(node) if is_matlab else node
            classes.add(is_matlab)

    file.visititems(visit)
    return entries, True in classes


def _from_matlab(dataset: Any, depth: int = 0) -> Any:
    """The value of a MATLAB dataset.

    Version 7.3 stores each array with its axes reversed, text as codes, and cells as links.
    """
    kind = np.bytes_(dataset.attrs.get("MATLAB_class", b"")).decode()
    if dataset.attrs.get("MATLAB_empty") or not hasattr(dataset, "dtype"):
        return ""
    if kind != "char" and dataset.dtype.kind != "O":
        return None if kind == "logical" else Reversed(dataset)
    if dataset.size > _MOST_TEXT or depth > 2:
        return None
    if kind == "char":
        rows = ["".join(map(chr, row)) for row in np.atleast_2d(dataset[()].T).tolist()]
        return rows[0] if len(rows) == 1 else rows
    return [_from_matlab(dataset.file[link], depth + 1) for link in dataset[()].ravel() if link]


class Reversed:
    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.shape, self.dtype, self.size = dataset.shape[::-1], dataset.dtype, dataset.size

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        return np.asarray(self._dataset[key[::-1]]).T

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[()], dtype)


class _Npy:
    """The array of a .npy file.

    On a disk it is mapped for each read, so that its pages do not pile up in memory.
    """

    def __init__(self, blob: Blob) -> None:
        with blob.open() as stream:
            header = npy.read_header(stream, blob.size)
            self._blob, self._offset = blob, stream.tell()
        self.shape, self.dtype, self._order = header.shape, header.dtype, header.order
        self.size = math.prod(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        if path := self._blob.path:
            mapped = np.memmap(path, self.dtype, "r", self._offset, self.shape, self._order)
            return np.array(mapped[key])
        if self._order == "F" or key[0] == slice(None):
            return self._whole[key]
        rows = range(self.shape[0])[key[0]]
        if isinstance(rows, range):
            return self._rows(rows.start, rows.stop)[(slice(None), *key[1:])]
        return self._rows(rows, rows + 1)[(0, *key[1:])]

    def _rows(self, first: int, last: int) -> np.ndarray:
        row = self.size // self.shape[0] * self.dtype.itemsize
        raw = self._blob.read(self._offset + first * row, self._offset + last * row)
        return np.frombuffer(raw, self.dtype).reshape((-1, *self.shape[1:]), order=self._order)

    @cached_property
    def _whole(self) -> np.ndarray:
        return self._rows(0, self.shape[0])
