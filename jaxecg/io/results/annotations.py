"""Beats and waves as the content of WFDB annotation files."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int

#: The symbol of each point, and its wave's number as ecgpuwave writes it in `num`.
_MARKS = {
    "p_on": ("(", 0), "p_peak": ("p", 0), "p_off": (")", 0),
    "qrs_on": ("(", 1), "r": ("N", 1), "qrs_off": (")", 1),
    "t_on": ("(", 2), "t_peak": ("t", 2), "t_off": (")", 2),
}  # fmt: skip
_EMPTY = b"\0\0"


def _encoded(sample: Int[np.ndarray, " n"], fs: float, **fields: Any) -> bytes:
    """wfdb refuses an empty list, and most of the names that a record can have."""
    import wfdb

    if not len(sample):
        return _EMPTY
    with tempfile.TemporaryDirectory() as folder:
        wfdb.wrann("record", "ann", sample.astype(np.int64), fs=fs, write_dir=folder, **fields)
        return Path(folder, "record.ann").read_bytes()


def beat_annotations(r: Int[np.ndarray, " beats"], fs: float) -> bytes:
    """Beats are not classified; detectors write N by custom."""
    return _encoded(r, fs, symbol=["N"] * len(r))


def wave_annotations(columns: Mapping[str, np.ndarray], fs: float) -> bytes:
    sample = np.stack([columns[name] for name in _MARKS], axis=1).ravel()
    present = np.flatnonzero(np.isfinite(sample))
    order = present[np.argsort(sample[present], kind="stable")]
    symbol, wave = (np.array(x)[order % len(_MARKS)] for x in zip(*_MARKS.values(), strict=True))
    return _encoded(sample[order], fs, symbol=symbol.tolist(), num=wave)
