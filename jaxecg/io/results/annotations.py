"""Beats, their labels, rhythms and waves as the content of WFDB annotation files."""

from collections.abc import Mapping, Sequence
from itertools import groupby, repeat

import numpy as np
from jaxtyping import Int

from jaxecg.io.readers.wfdb.annotations import encode_annotations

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
_RHYTHMS = {"paced": "(P", "af": FIBRILLATION, "flutter": "(AFL", "s_run": "(SVTA", "v_run": "(VT"}
_TACHYCARDIA_BPM = 100
#: A pause is written as asystole from this length on, in seconds.
_ASYSTOLE_S = 4
#: After an arrest, the rhythm is unknown unless a beat follows within so many seconds.
_NEXT_BEAT_S = 2
#: Its first sample, the first after it, and its note.
Arrest = tuple[int, int, str]


def beat_annotations(r: Int[np.ndarray, " beats"], fs: float) -> bytes:
    """An annotation file for beats without labels, which detectors write as N by custom."""
    return encode_annotations(r, ["N"] * len(r), fs)


def labelled_annotations(
    r: Int[np.ndarray, " beats"],
    labels: np.ndarray,
    rhythms: np.ndarray,
    fs: float,
    arrests: Sequence[Arrest] = (),
    samples: float = np.inf,
) -> bytes:
    """An annotation file with labels and rhythms.

    `rhythms` has WFDB's note for each beat. A `+` stands wherever the rhythm changes.
    """
    changes = np.flatnonzero(rhythms != np.append("", rhythms)[:-1])
    starts, brackets = dict(zip(r[changes].tolist(), rhythms[changes].tolist(), strict=True)), []
    for start, stop, note in arrests:
        following = r.searchsorted(stop)
        goes_on = following < len(r) and r[following] - stop < _NEXT_BEAT_S * fs
        starts |= {start: note, stop: rhythms[following] if goes_on else "(NOISE"}
        starts |= {r[following]: rhythms[following]} if following < len(r) else {}
        brackets += [(start, "[", ""), (stop - 1, "]", "")] * (note == "(VF")
    runs = groupby(sorted(starts.items()), key=lambda entry: entry[1])
    marks = [(at, "+", note) for note, run in runs if (at := next(run)[0]) < samples]
    marks += [*brackets, *zip(r.tolist(), labels.tolist(), repeat(""))]
    at, symbols, notes = (
        zip(*sorted(marks, key=lambda entry: entry[0]), strict=True) if marks else [()] * 3
    )
    return encode_annotations(np.array(at), symbols, fs, notes)


def arrests_of(
    episodes: Mapping[str, np.ndarray], r: Int[np.ndarray, " beats"], fs: float
) -> list[Arrest]:
    """The spans of ventricular fibrillation and asystole.

    That begins just after its beat, if any.
    """
    kind, start_s, stop_s = (episodes[name] for name in ("kind", "start_s", "stop_s"))
    chosen = (kind == "vf") | ((kind == "pause") & (stop_s - start_s >= _ASYSTOLE_S))
    start, stop = (np.rint(x[chosen] * fs).astype(int) for x in (start_s, stop_s))
    notes = np.where(kind[chosen] == "vf", "(VF", "(ASYS").tolist()
    return list(zip((start + np.isin(start, r)).tolist(), stop.tolist(), notes, strict=True))


def rhythm_notes(beats: Mapping[str, np.ndarray], episodes: Mapping[str, np.ndarray]) -> np.ndarray:
    """The rhythm of each beat. One in unusable signal keeps that of the beat before."""
    notes = np.full(len(beats["r"]), SINUS, object)
    first = beats["precise_s"].searchsorted(episodes["start_s"])
    # Where episodes overlap, the later kind counts.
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
    return encode_annotations(sample[order], symbol.tolist(), fs, num=wave)
