"""What F1 within 150 ms hides: unsteady marks, fast hearts, empty leads, and wrong variability.

Each measure takes a function that finds the beats of many cases, ours or a peer's.

- Unsteady leads. All leads of a record should give the same RR intervals. Each lead is analysed
  alone, in the LUDB records without extrasystoles or pacing. It is unsteady if it gets no beats, or
  if its intervals differ from the median of the twelve leads by more than 5 ms (root mean square).
- Fast hearts. Each LUDB lead is sped up until its median heart rate is the one named, and is
  resampled to 1 kHz. It is scored against lead II's labels, within 75 of the original samples. XQRS
  finds no beats at that sampling rate, even in a resting heart.
- Leads without beats. Each of the twelve leads of the chapman records is analysed alone. Only one
  of them is really flat.
- RMSSD. A package's RMSSD is compared with the one that its own beats would give with the
  database's labels. Only records with at least 70% normal beats and no fibrillation count. Ours is
  without `--rhythm` here. NeuroKit2 corrects its beats with `signal_fixpeaks`, and the other peers
  have no rule for ectopic beats.
"""

import re
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
import wfdb
from jaxtyping import Float
from scipy.signal import resample_poly

import jaxecg
from benchmarks.records import DATA, Case, cases, headers, pooled
from jaxecg.evaluation.labels import BEAT_SYMBOLS, Labels, read_labels
from jaxecg.evaluation.matching import TOLERANCE_S, Score, pair, score_points
from jaxecg.evaluation.scoring import Reference
from training.corpus import load, patient_of

#: In samples.
Marks = Float[np.ndarray, " beats"]
Finder = Callable[[Sequence[Case]], list[Marks]]

_LUDB_HZ, _PLAYED_HZ = 500, 1000
_STEADY_MS = 5
_NORMAL_SYMBOLS = list("NLRBejn")
_LEAST_NORMAL_SHARE, _LONGEST_NN_S, _RMSSD_TOLERANCE = 0.7, 2, 0.1


def _ludb_records(without: str = "") -> list[list[Case]]:
    """Each record's twelve leads, all with lead II's labels, unless its header says `without`."""
    records = []
    for header in headers("ludb"):
        if not (without and re.search(without, header.read_text(), re.IGNORECASE)):
            path, record = header.with_suffix(""), jaxecg.read(header)
            reference = Reference(read_labels(path, "ii"), record.fs)
            leads = np.ascontiguousarray(record.signal.T)
            records.append(
                [Case(path.name, x, record.fs, reference, patient_of(path)) for x in leads]
            )
    return records


def _at_labels(labels: Labels, marks: Marks) -> Marks:
    """The mark of each labelled beat, or NaN."""
    placed = np.full(len(labels.beats), np.nan)
    labelled, marked = pair(labels.beats, marks, TOLERANCE_S * _LUDB_HZ)
    placed[labelled] = marks[marked]
    return placed


def unsteady_share(find: Finder) -> float:
    """The percentage of LUDB's leads whose RR intervals stray from the median of the twelve."""
    records = _ludb_records(without="extrasystole|pacing")
    lead_marks, unsteady = iter(find([lead for leads in records for lead in leads])), []
    for leads in records:
        marks = [_at_labels(lead.reference.labels, next(lead_marks)) for lead in leads]
        rr_ms = np.ma.masked_invalid(np.diff(marks) * 1000 / _LUDB_HZ)
        error = np.sqrt(((rr_ms - np.ma.median(rr_ms, axis=0)) ** 2).mean(axis=1))
        unsteady.extend(error.filled(np.inf) > _STEADY_MS)
    return 100 * float(np.mean(unsteady))


def fast_heart_f1(find: Finder, rate_bpm: float) -> float | None:
    """F1 on LUDB's leads, each played at the sampling rate that gives its heart this median rate.

    They are then resampled to one rate, or nearly every record would need a compilation of its own.
    """
    leads = [lead for record in _ludb_records() for lead in record]
    rates = [rate_bpm / 60 * np.median(np.diff(lead.reference.labels.beats)) for lead in leads]
    ratios = [Fraction(_PLAYED_HZ / fs).limit_denominator(200) for fs in rates]
    played = [
        lead._replace(
            signal=resample_poly(lead.signal, *ratio.as_integer_ratio(), padtype="line"),
            fs=_PLAYED_HZ,
        )
        for lead, ratio in zip(leads, ratios, strict=True)
    ]

    def score(lead: Case, marks: Marks, ratio: Fraction) -> Score:
        # In the original samples, so that the tolerance shrinks with the waves.
        labels = lead.reference.labels
        span = labels.sample[0], labels.sample[-1]
        return score_points(labels.beats, marks / float(ratio), _LUDB_HZ, span)

    return pooled(map(score, leads, find(played), ratios))["f1"]


def empty_share(find: Finder) -> float:
    """The percentage of chapman's leads in which no beat is found."""
    leads = [
        Case(record.path.name, x.astype(float), record.fs, None, record.patient)
        for record in load(DATA / "chapman")
        for x in record.signal.T
    ]
    return 100 * float(np.mean([not len(marks) for marks in find(leads)]))


def mostly_normal(database: str) -> list[Case]:
    """The first lead of each record that has 70% of normal beats, and no fibrillation."""

    def qualifies(name: str) -> bool:
        labels = wfdb.rdann(str(DATA / database / name), "atr")
        beats = np.array(labels.symbol)[np.isin(labels.symbol, BEAT_SYMBOLS)]
        fibrillates = any(note.startswith("(AFIB") for note in labels.aux_note)
        return np.isin(beats, _NORMAL_SYMBOLS).mean() >= _LEAST_NORMAL_SHARE and not fibrillates

    return [case for case in cases(database) if qualifies(case.name)]


def labelled_rmssd_ms(case: Case, marks: Marks) -> float:
    """The RMSSD of these marks, where the database calls three beats in a row normal."""
    labels = case.reference.labels
    labelled, marked = pair(labels.beats, marks, TOLERANCE_S * case.fs)
    is_normal = np.isin(labels.symbol[np.isin(labels.symbol, BEAT_SYMBOLS)], _NORMAL_SYMBOLS)
    time_s = np.full(len(is_normal), np.nan)
    time_s[labelled] = marks[marked] / case.fs
    nn_s = np.diff(np.where(is_normal, time_s, np.nan))
    return 1000 * float(
        np.sqrt(np.nanmean(np.diff(np.where(nn_s < _LONGEST_NN_S, nn_s, np.nan)) ** 2))
    )


def right_rmssd_share(
    chosen: Sequence[Case], detected: Sequence[Marks], rmssd_ms: Sequence[float]
) -> float:
    """The percentage of records whose RMSSD is within 10% of the one under their labels."""
    labelled = np.array(list(map(labelled_rmssd_ms, chosen, detected)))
    return 100 * float(np.mean(np.abs(np.array(rmssd_ms) / labelled - 1) <= _RMSSD_TOLERANCE))
