"""Beats, their labels, rhythms and waves as the content of WFDB annotation files."""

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
#: A T peak has its shape there instead. ecgpuwave has no number for one that is not known.
_UPRIGHT_T, _INVERTED_T, _UNKNOWN_T = 0, 1, 127
#: WFDB's notes for the rhythms. Anything that is no episode is written as sinus rhythm.
SINUS, FIBRILLATION = "(N", "(AFIB"
_RHYTHMS = {"af": FIBRILLATION, "s_run": "(SVTA", "v_run": "(VT"}
_TACHYCARDIA_BPM = 100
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
    """For beats without labels, which detectors write as N by custom."""
    return _encoded(r, fs, symbol=["N"] * len(r))


def labelled_annotations(
    r: Int[np.ndarray, " beats"], labels: np.ndarray, rhythms: np.ndarray, fs: float
) -> bytes:
    """`rhythms` has WFDB's note for each beat. A `+` stands before each beat where it changes."""
    changes = np.flatnonzero(rhythms != np.append("", rhythms)[:-1])
    symbols = np.insert(labels.astype(object), changes, "+").tolist()
    notes = np.insert(np.full(len(r), "", object), changes, rhythms[changes].tolist()).tolist()
    return _encoded(np.insert(r, changes, r[changes]), fs, symbol=symbols, aux_note=notes)


def rhythm_notes(beats: Mapping[str, np.ndarray], episodes: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rhythm of each beat. One in unusable signal keeps that of the beat before."""
    notes = np.full(len(beats["r"]), SINUS, object)
    first = beats["precise_s"].searchsorted(episodes["start_s"])
    # Runs come last, since they may lie inside fibrillation.
    for kind, note in _RHYTHMS.items():
        for k in np.flatnonzero(episodes["kind"] == kind):
            is_slow = kind == "v_run" and episodes["heart_rate_bpm"][k] < _TACHYCARDIA_BPM
            notes[first[k] : first[k] + episodes["beats"][k]] = "(IVR" if is_slow else note
    judged = np.where(np.isnan(beats["label_confidence"]), 0, np.arange(len(notes)))
    return notes[np.maximum.accumulate(judged)]


def wave_annotations(columns: Mapping[str, np.ndarray], fs: float) -> bytes:
    sample = np.stack([columns[name] for name in _MARKS], axis=1).ravel()
    present = np.flatnonzero(np.isfinite(sample))
    order = present[np.argsort(sample[present], kind="stable")]
    symbol, wave = (np.array(x)[order % len(_MARKS)] for x in zip(*_MARKS.values(), strict=True))
    height = columns.get("t_mv", np.full(len(columns["r"]), np.nan))[order // len(_MARKS)]
    shape = np.select([height < 0, height >= 0], [_INVERTED_T, _UPRIGHT_T], _UNKNOWN_T)
    wave = np.where(symbol == "t", shape, wave)
    if "label" in columns:
        symbol = np.where(symbol == "N", columns["label"][order // len(_MARKS)], symbol)
    return _encoded(sample[order], fs, symbol=symbol.tolist(), num=wave)
