"""NumPy's .npy and .npz files.

NumPy parses their headers with `ast`, which fails at random while another thread uses it.
"""

import math
import re
import zipfile
from typing import IO, Literal, NamedTuple

import numpy as np

from jaxecg.errors import JaxEcgError

MAGIC = b"\x93NUMPY"
_MOST_HEADER_BYTES = 1 << 20
_TYPE = re.compile(r"""['"]descr['"]\s*:\s*(?:['"]([<>|=]?\w+(?:\[\w+\])?)['"]|\[)""")
_ORDER = re.compile(r"""['"]fortran_order['"]\s*:\s*(True|False)""")
_SHAPE = re.compile(r"""['"]shape['"]\s*:\s*\(([\d\sL,]{0,1000})\)""")


class Header(NamedTuple):
    shape: tuple[int, ...]
    order: Literal["C", "F"]
    #: Values with named fields are not read, and have a type without bytes.
    dtype: np.dtype

    @property
    def nbytes(self) -> int:
        return 0 if self.dtype.hasobject else math.prod(self.shape) * self.dtype.itemsize


def read_header(stream: IO[bytes], size: int) -> Header:
    """The header of a .npy file of `size` bytes. The stream is left at the first value."""
    start = stream.read(len(MAGIC) + 2)
    length = int.from_bytes(stream.read(2 if start[6:7] == b"\1" else 4), "little")
    text = stream.read(min(length, _MOST_HEADER_BYTES)).decode("latin-1")
    kind, order, shape = (field.search(text) for field in (_TYPE, _ORDER, _SHAPE))
    if not (start.startswith(MAGIC) and len(text) == length and kind and order and shape):
        raise JaxEcgError("its NumPy header is damaged; save it again")
    extents = tuple(map(int, re.findall(r"\d+", shape[1])))
    header = Header(extents, "F" if order[1] == "True" else "C", np.dtype(kind[1] or "V0"))
    if stream.tell() + header.nbytes > size:
        raise JaxEcgError("it is shorter than its header says; copy it again")
    return header


def read_npz(stream: IO[bytes]) -> dict[str, np.ndarray]:
    """The arrays of a .npz file by name.

    Pickled ones are refused, since loading them can run code.
    """
    arrays = {}
    with zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as file:
                if file.read(len(MAGIC)) != MAGIC:
                    continue
                file.seek(0)
                header = read_header(file, member.file_size)
                if header.dtype.hasobject:
                    raise JaxEcgError(f"its entry {name!r} is pickled; save it as a plain array")
                raw = file.read(header.nbytes)
                arrays[name] = np.ndarray(header.shape, header.dtype, raw, order=header.order)
    return arrays
