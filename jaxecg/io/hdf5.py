"""Opening HDF5 files, and checking that they hold what they declare."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from jaxecg.errors import JaxEcgError, UnavailableError
from jaxecg.io.storage.archives import ALWAYS_BYTES, MOST_RATIO, check_declared_size
from jaxecg.io.storage.blobs import Blob


def open_hdf5(blob: Blob) -> Any:
    import h5py

    if blob.path:
        return _open_on_disk(blob.path)
    # h5py lets only one thread wait for a store, so the likely places are fetched before.
    blob.read(0, 1)
    blob.read(max(blob.size - 1, 0), blob.size)
    with blob.in_hdf5():
        return h5py.File(blob.open(), "r")


def _open_on_disk(path: str) -> Any:
    import h5py

    # An input does not change while it is read, and HDF5's locks fail on NFS and Lustre.
    try:
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if error.errno:
            raise
        cause = error
    # This process may have it open with a lock, and another one's lock explains what seems damage.
    is_open = "already open" in str(cause)
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if not (is_open or isinstance(error, BlockingIOError)):
            raise cause from None
    raise UnavailableError(
        "another program has it open for writing, or ended without closing it; close it there and "
        "repeat the command, or else run `h5clear -s` on it"
    )


def check_written(dataset: Any, dtype: Any = None) -> None:
    """Raises if too much of the array was never written, since that would be read as zeros."""
    itemsize = (dataset.dtype if dtype is None else dtype).itemsize
    declared = (dataset.size or 0) * itemsize
    stored = _bytes_elsewhere(dataset) or dataset.id.get_storage_size()
    is_unwritten = declared and not stored
    if declared > ALWAYS_BYTES and dataset.chunks:
        chunk = math.prod(dataset.chunks) * itemsize
        is_unwritten = declared > MOST_RATIO * chunk * dataset.id.get_num_chunks()
    if is_unwritten:
        raise JaxEcgError(
            f"its array {dataset.name} of {declared:,} bytes was never written, or less than "
            f"{1 / MOST_RATIO:.0%} of it was; export it again"
        )
    check_declared_size(declared, stored)


def read_whole(dataset: Any) -> Any:
    import numpy as np
    from h5py.h5s import ALL

    stored, shape = dataset.id.get_type(), dataset.shape
    dtype = stored.dtype
    check_written(dataset, dtype)
    if not shape or dtype.hasobject or dtype.itemsize != stored.get_size():
        return dataset[()]
    # h5py would convert a table cell by cell, to a type that is the same.
    dataset.id.read(ALL, ALL, values := np.empty(shape, dtype), stored)
    return values


def _bytes_elsewhere(dataset: Any) -> int:
    """The size of the files that hold a virtual or an external dataset's values."""
    names = {name for name, _, _ in dataset.external or ()}
    names |= (
        {virtual.file_name for virtual in dataset.virtual_sources()}
        if dataset.is_virtual
        else set()
    )
    size = 0
    for name in names:
        here = Path(dataset.file.filename)
        for path in [here] if name == "." else [here.parent / name, Path(name)]:
            with suppress(OSError):
                size += path.stat().st_size
                break
    return size
