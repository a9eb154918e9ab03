"""Which twelve-lead ECGs are fit to measure, and how little the results depend on accidents."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.random import Generator

import jaxecg
from benchmarks.findings import locked_weights
from benchmarks.measurements import unseen_tables
from benchmarks.pages import write_table
from benchmarks.records import DATA
from jaxecg.api.analysis import analysed, named_signal
from jaxecg.engine.options import Options
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.methods.measuring.parameters import EXCHANGES
from training.corpus import FOLDS, Recording, fold_folder, fold_of, is_locked, load
from training.diagnoses import diagnosis_of, is_acceptable
from training.electrode_examples import with_limbs_exchanged

Leads = Float[np.ndarray, "n 12"]
#: QT has moved if it differs by more than this. A lead starts later by up to so many seconds.
_MOVED_MS, _LATER_S = 20, 0.3


def clipped(rng: Generator, x: Leads, lead: int) -> Float[np.ndarray, " n"]:
    level = np.median(x[:, lead])
    limit = rng.uniform(0.3, 0.7) * np.abs(x[:, lead] - level).max()
    return x[:, lead].clip(level - limit, level + limit)


def copied(rng: Generator, x: Leads, lead: int) -> Float[np.ndarray, " n"]:
    return x[:, (lead + rng.integers(1, x.shape[1])) % x.shape[1]]


#: What each does to one lead.
LEAD_FAULTS: dict[str, Callable[[Generator, Leads, int], np.ndarray]] = {
    "clipped at 30 to 70% of its peak": clipped,
    "a copy of another": copied,
    "1,000 times too large or too small": lambda rng, x, k: x[:, k] * rng.choice([1e3, 1e-3]),
    "10 times too large or too small": lambda rng, x, k: x[:, k] * rng.choice([10, 0.1]),
}


def _changed(records: Sequence[Recording], change: Callable[[Leads], Leads]) -> list[Recording]:
    return [replace(record, signal=change(record.signal)) for record in records]


def _with_chest_exchanged(x: Leads, first: str, second: str) -> Leads:
    places = {first: second, second: first}
    return x[:, [STANDARD_LEADS.index(places.get(name, name)) for name in STANDARD_LEADS]]


def resting_records(data: Path, chosen: Callable[[Path], bool]) -> list[Recording]:
    return [x for name in ("chapman", "ludb") for x in load(data / name) if chosen(x.path)]


def graded_records(data: Path, chosen: Callable[[Path], bool]) -> list[Recording]:
    every = load(data / "cinc2011")
    return [x for x in every if chosen(x.path) and is_acceptable(x.path) is not None]


def hits(
    data: Path, chosen: Callable[[Path], bool], weights: Callable[[int], Path] = fold_folder
) -> dict[str, Bool[np.ndarray, "_"]]:
    """For each figure: whether it holds in each of the chosen records, or of their leads."""
    resting, graded = resting_records(data, chosen), graded_records(data, chosen)

    def measured(records: Sequence[Recording], table: str = "measurements") -> pd.DataFrame:
        rows = unseen_tables(records, (), weights, measure=True)[table]
        return rows.loc[[record.path.name for record in records]]

    def is_left_out(records: Sequence[Recording]) -> Bool[np.ndarray, "records 12"]:
        return (measured(records, "lead_measurements").status != "ok").to_numpy().reshape(-1, 12)

    untouched, grades = measured(resting), [is_acceptable(record.path) for record in graded]
    outcomes = {
        "`acceptable` is the readers' grade, cinc2011": measured(graded).acceptable == grades
    }
    for exchange in filter(None, EXCHANGES):
        rows = measured(_changed(resting, partial(with_limbs_exchanged, exchange=exchange)))
        outcomes[f"`{exchange}` found"] = rows.swapped == exchange
    outcomes["untouched, but `swapped`"] = untouched.swapped.notna()
    for first, second in (("V1", "V5"), ("V1", "V3"), ("V2", "V3")):
        change = partial(_with_chest_exchanged, first=first, second=second)
        rows = measured(_changed(resting, change))
        outcomes[f"{first} and {second} exchanged: found"] = rows.chest_swapped
    outcomes["untouched, but `chest_swapped`"] = untouched.chest_swapped

    rng = np.random.default_rng(0)
    for words, fault in LEAD_FAULTS.items():
        leads, faulty = rng.integers(12, size=len(resting)), _changed(resting, np.copy)
        for spoilt, lead in zip(faulty, leads, strict=True):
            spoilt.signal[:, lead] = fault(rng, spoilt.signal, lead)
        outcomes[f"a lead is {words}: found"] = is_left_out(faulty)[np.arange(len(leads)), leads]
    outcomes["untouched leads that are left out"] = is_left_out(resting).ravel()
    is_paced = np.array(["Q" in diagnosis_of(record.path).classes for record in resting])
    outcomes["LUDB's paced records that are `paced`"] = untouched.paced[is_paced]
    outcomes["other records that are `paced`"] = untouched.paced[~is_paced]
    return {name: np.asarray(outcome, bool) for name, outcome in outcomes.items()}


def neurokit_hits(data: Path) -> dict[str, Bool[np.ndarray, " records"]]:
    """NeuroKit2's hits on the locked records.

    It judges each lead for quality, and lead I for the arms.
    """
    import neurokit2 as nk

    def is_unacceptable(x: np.ndarray, fs: float) -> bool:
        try:
            clean = nk.ecg_clean(x, sampling_rate=fs)
            return nk.ecg_quality(clean, sampling_rate=fs, method="zhao2018") == "Unacceptable"
        except (ValueError, IndexError, ZeroDivisionError):
            return True

    def are_inverted(sign: int) -> list[bool]:
        records = resting_records(data, is_locked)
        return [nk.ecg_invert(sign * x.signal[:, 0], sampling_rate=x.fs)[1] for x in records]

    graded = graded_records(data, is_locked)
    with warnings.catch_warnings(action="ignore"):
        bad = np.array(
            [[is_unacceptable(x, record.fs) for x in record.signal.T] for record in graded]
        )
        inverted, untouched = are_inverted(-1), are_inverted(1)
    grades = np.array([is_acceptable(record.path) for record in graded])
    # It is given whichever number of bad leads suits it best.
    best = max(((bad.sum(axis=1) < most) == grades for most in range(1, 13)), key=np.mean)
    return {
        "`acceptable` is the readers' grade, cinc2011": best,
        "`LA-RA` found": np.array(inverted),
        "untouched, but `swapped`": np.array(untouched),
    }


def moved_qt(
    records: Sequence[Recording], weights: Path | None = None
) -> dict[str, Bool[np.ndarray, " trials"]]:
    """Whether QT moves in each trial of one lead. With `--waves`, that of any beat counts."""
    rng, fs = np.random.default_rng(0), records[0].fs
    leads = [record.signal[:, rng.integers(12)] for record in records]
    later = rng.integers(1, round(_LATER_S * fs), len(leads))

    def analysis_of(signals: Sequence[Float[np.ndarray, " _"]]) -> jaxecg.Analysis:
        opened = [named_signal(x, fs, 1, None, None) for x in signals]
        settings = {"method": "fusion", "time_scale": 1, "waves": True, "measure": True}
        return analysed(opened, Options(weights=weights), **settings)

    first = analysis_of(leads)
    beats, moved = first.beats.to_pandas(), {}
    for words, sign, starts in (("inverted", -1, 0 * later), ("started later", 1, later)):
        changed = [sign * x[start:] for x, start in zip(leads, starts, strict=True)]
        second = analysis_of(changed)
        others = second.beats.to_pandas()
        others["r"] += starts[others.record]
        pairs = pd.merge_asof(
            *(frame.sort_values("r") for frame in (beats, others)),
            on="r",
            by="record",
            direction="nearest",
            tolerance=round(0.1 * fs),
        )
        has_moved = (pairs.qt_ms_x - pairs.qt_ms_y).abs() > _MOVED_MS
        moved[f"`--waves`, {words}"] = has_moved.groupby(pairs.record).any().to_numpy()
        assert first.measurements is not None and second.measurements is not None
        change = first.measurements["qt_ms"] - second.measurements["qt_ms"]
        moved[f"`--measure`, {words}"] = np.abs(change) > _MOVED_MS
    return moved


def _share(holds: Bool[np.ndarray, " n"] | None) -> str:
    return "" if holds is None else f"{100 * holds.mean():.1f} of {len(holds):,}"


def accidents() -> None:
    records = resting_records(DATA, bool)
    folds = [
        moved_qt([x for x in records if fold_of(x.patient) == fold], fold_folder(fold))
        for fold in range(FOLDS)
    ]
    shares = [_share(np.concatenate([moved[name] for moved in folds])) for name in folds[0]]
    row = ["QT moves by more than 20 ms, %", *shares]
    write_table("accuracy", "accidents", ["one lead", *folds[0]], [row])


if __name__ == "__main__":
    columns = hits(DATA, is_locked, locked_weights), hits(DATA, bool), neurokit_hits(DATA)
    rows = [[name, *(_share(column.get(name)) for column in columns)] for name in columns[0]]
    titles = ["%", "locked records", "all records, cross-validated", "NeuroKit2, locked records"]
    write_table("accuracy", "quality", titles, rows)
    accidents()
