"""Leads of which something is known about the waves: their bounds, or only whether there is a P."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy.ndimage import percentile_filter

import jaxecg
from jaxecg.evaluation.labels import Labels
from jaxecg.methods.waves.segmenter import POINTS
from training.augment import Times
from training.corpus import Recording, fold_of, load
from training.diagnoses import diagnosis_of

#: In place of a time: the wave is known not to be there, or to be there. NaN: nothing is known.
ABSENT, PRESENT = np.inf, -np.inf
P, QRS, T = slice(0, 3), slice(3, 5), slice(5, 8)
#: The farthest that the peak of P lies before its R, and that of T after it.
LONGEST_P_TO_R_S, _LONGEST_R_TO_T_S = 0.43, 0.7
#: mitdb's rhythms in which the atria make no P wave, and those in which they make one a beat.
_WITHOUT_P, _WITH_P = ("(AFIB", "(AFL"), ("(N", "(SBR", "(BII", "(AB", "(B", "(T")
#: Its beats that follow a P wave in the latter: normal, bundle branch block, and early atrial.
_CONDUCTED = list("NLRA")
#: Above this heart rate P nears the last T, and could be taken for flutter.
_FAST_HZ = 1.65
#: A ventricular beat this early, against the usual interval, comes before the next sinus P.
_EARLY_V = 0.75

Points = Float[np.ndarray, "beats 8"]


class Lead(NamedTuple):
    #: Two columns if the labels hold for both leads.
    signal: Float[np.ndarray, "n ..."]
    fs: float
    #: Every beat, labelled or not, and its points; all in seconds.
    beats: Times
    points: Points
    fold: int

    @property
    def labelled(self) -> Times:
        return self.beats[~np.isnan(self.points).all(axis=1)]


def points_by_beat(labels: Labels, fs: float, complete: bool) -> tuple[Times, Points]:
    """The labelled beats, and the points of each.

    `complete` labels cover every wave from the first QRS to the last.
    """
    qrs, p, t = (labels.waves(wave) / fs for wave in ("qrs", "p", "t"))
    r = qrs[:, 1]
    points = np.full((len(r), len(POINTS)), np.nan)
    points[:, QRS] = qrs[:, [0, 2]]
    if complete:
        points[1:, P] = points[:-1, T] = ABSENT
    elif len(t):
        points[:, P] = ABSENT
    owner = np.searchsorted(r, p[:, 1]).clip(0, len(r) - 1)
    near = (r[owner] - p[:, 1] < LONGEST_P_TO_R_S) & (r[owner] > p[:, 1])
    points[owner[near], P] = p[near]
    owner = (np.searchsorted(r, t[:, 1]) - 1).clip(0)
    near = (t[:, 1] - r[owner] < _LONGEST_R_TO_T_S) & (r[owner] < t[:, 1])
    points[owner[near], T] = t[near]
    return r, points


def _detected(records: list[Recording]) -> list[Times]:
    """The beats that the detector finds.

    The detector knows nothing of waves, so it cannot carry a patient's labels into a fold.
    """
    beats_by_record = jaxecg.detect_batch(
        [record.signal for record in records], [record.fs for record in records]
    )
    return [r / record.fs for r, record in zip(beats_by_record, records, strict=True)]


def labelled_leads(folder: Path) -> list[Lead]:
    """The leads with wave labels.

    LUDB labels each lead, QTDB both at once. Unlabelled beats are added as context.
    """
    records, per_lead, leads = load(folder), folder.name == "ludb", []
    for record, detected in zip(records, _detected(records), strict=True):
        signals = dict(zip(record.leads, record.signal.T, strict=True))
        for annotator, signal in (signals if per_lead else {"q1c": record.signal}).items():
            r, points = points_by_beat(record.labels(annotator), record.fs, complete=per_lead)
            others = detected[np.abs(detected - r[:, None]).min(axis=0) > 0.22]
            beats = np.concatenate([r, others])
            points = np.concatenate([points, np.full((len(others), len(POINTS)), np.nan)])
            order, fold = np.argsort(beats), fold_of(record.patient)
            leads.append(Lead(signal, record.fs, beats[order], points[order], fold))
    return leads


def _knowing_p(record: Recording, beats: Times, p: Times | float) -> list[Lead]:
    points = np.full((len(beats), len(POINTS)), np.nan)
    points[:, P] = np.reshape(p, (-1, 1))
    fold = fold_of(record.patient)
    return [Lead(signal, record.fs, beats, points, fold) for signal in record.signal.T]


def diagnosed_leads(folder: Path) -> dict[str, list[Lead]]:
    """The strips of chapman or cinc2017 by their rhythm. The fast ones "with P" stand twice."""
    records = load(folder)
    leads: dict[str, list[Lead]] = {"with P": [], "fast": [], "without P": [], "in flutter": []}
    for record, beats in zip(records, _detected(records), strict=True):
        classes, fibrillation = diagnosis_of(record.path)
        if len(beats) and fibrillation is not False:
            leads["without P" if fibrillation else "in flutter"] += _knowing_p(
                record, beats, ABSENT
            )
        elif len(beats) and set(classes) <= set("NS"):
            known = _knowing_p(record, beats, PRESENT)
            leads["with P"] += known
            leads["fast"] += known * (len(beats) * record.fs > _FAST_HZ * len(record.signal))
    return leads


def beats_by_p(record: Recording) -> dict[str, Bool[np.ndarray, " beats"]]:
    """The kinds of beat in mitdb or svdb whose rhythm and class say if they have a P wave."""
    labels = record.labels("atr")
    r, rr = labels.beats, np.diff(labels.beats, prepend=labels.beats[0])

    def during(rhythms: Sequence[str]) -> Bool[np.ndarray, " beats"]:
        spans = np.concatenate([labels.spans_of(rhythm) for rhythm in rhythms])
        return ((r >= spans[:, :1]) & (r < spans[:, 1:])).any(axis=0)

    def among(symbols: Sequence[str]) -> Bool[np.ndarray, " beats"]:
        return np.isin(r, labels.sample[np.isin(labels.symbol, symbols)])

    return {
        "conducted": during(_WITH_P) & among(_CONDUCTED),
        "atrial premature": among(["A"]),
        "early ventricular": among(["V"]) & (rr < _EARLY_V * percentile_filter(rr, 60, 15)),
        "in fibrillation or flutter": during(_WITHOUT_P),
    }


def holter_leads(folder: Path, kind: str, has_p: bool, least: int) -> list[Lead]:
    """The leads with at least so many beats of one of the kinds of `beats_by_p`."""
    leads = []
    for record in load(folder):
        known, r = beats_by_p(record)[kind], record.labels("atr").beats
        if known.sum() >= least:
            p = np.where(known, PRESENT if has_p else ABSENT, np.nan)
            leads += _knowing_p(record, r / record.fs, p)
    return leads
