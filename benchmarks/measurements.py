"""P waves and twelve-lead measurements, on records that the weights never saw."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import peers, wave_peers
from benchmarks.pages import write_table
from benchmarks.peer_cache import found_by
from benchmarks.records import DATA, Case
from jaxecg.api.analysis import analysed, named_signal
from jaxecg.engine.options import Options
from jaxecg.evaluation.matching import pair
from jaxecg.methods.measuring.bounds import BOUNDS
from training.bound_examples import TAUGHT_SHARES, cardiologists_bounds, over_leads
from training.corpus import Recording, fold_folder, fold_of, load
from training.wave_leads import beats_by_p

#: chapman's names for its rhythms.
RHYTHMS = {"fibrillation": ["AFIB"], "flutter": ["AF"], "sinus": ["SB", "SR", "ST"]}
#: Which of the cardiologists' leads gives a global bound: the share that lies beyond it.
CONVENTIONS = {"training target": TAUGHT_SHARES, "median lead": 0.5, "outermost lead": 0}
_SAME_AXIS_DEG = 15


@cache
def unseen(
    folder: Path, leads: tuple[str | int, ...] = (), **asked: bool
) -> dict[str, pd.DataFrame]:
    """The tables of a database, by the records' names. By default with all leads."""
    return unseen_tables(load(folder), leads, fold_folder, **asked)


def unseen_tables(
    recordings: Sequence[Recording],
    leads: tuple[str | int, ...] = (),
    weights: Callable[[int], Path] = fold_folder,
    **asked: bool,
) -> dict[str, pd.DataFrame]:
    """The records' tables, each from its fold's `weights`, which never saw its patient."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for fold in sorted({fold_of(recording.patient) for recording in recordings}):
        records = [recording for recording in recordings if fold_of(recording.patient) == fold]
        opened = []
        for record in records:
            columns = [
                record.leads.index(k) if isinstance(k, str) else k for k in leads or record.leads
            ]
            named = [record.leads[k] for k in columns]
            opened.append(named_signal(record.signal[:, columns], record.fs, 1, "mV", named))
        analysis = analysed(
            opened,
            options=Options(weights=weights(fold)),
            method="fusion",
            time_scale=1,
            **asked,
        )
        for name in ("records", "beats", "unusable", "measurements", "lead_measurements"):
            if (table := getattr(analysis, name)) is not None:
                names = np.array([recording.path.name for recording in records])[table["record"]]
                parts.setdefault(name, []).append(table.to_pandas().set_index(names))
    return {name: pd.concat(frames) for name, frames in parts.items()}


def machine(folder: Path) -> pd.DataFrame:
    """What chapman's electrocardiograph measured, under the names of our columns."""
    figures = pd.read_csv(folder / "measurements.csv", index_col="record")
    names = {"QRSDuration": "qrs_ms", "QTInterval": "qt_ms"}
    return figures.rename(columns=names | {"RAxis": "qrs_axis_deg", "TAxis": "t_axis_deg"})


def shares_with(column: pd.Series, folder: Path) -> dict[str, float]:
    """For each rhythm, the percentage of the rows that are not null."""
    rhythm = machine(folder).Rhythm[column.index].to_numpy()
    return {k: 100 * column[np.isin(rhythm, codes)].notna().mean() for k, codes in RHYTHMS.items()}


def holter_shares(folder: Path) -> dict[str, float]:
    """On mitdb's first lead: the percentage of each kind of labelled beat that gets a P wave."""
    beats, has_p = unseen(folder, (0,), waves=True)["beats"], {}
    for record in load(folder):
        record_beats = beats[beats.index == record.path.name]
        for kind, known in beats_by_p(record).items():
            _, matched = pair(
                record.labels("atr").beats[known], record_beats.r.to_numpy(), 0.15 * record.fs
            )
            has_p.setdefault(kind, []).extend(record_beats.p_on.notna().to_numpy()[matched])
    return {kind: 100 * np.mean(flags) for kind, flags in has_p.items()}


def differences(measured: pd.DataFrame, reference: pd.DataFrame, name: str) -> pd.Series:
    """Our figure less the reference's, for each record that has one; NaN where we give none."""
    known = reference[name].dropna()
    return measured[name].reindex(known.index) - known


def same_axis_share(measured: pd.DataFrame, reference: pd.DataFrame, name: str) -> float:
    """The percentage of axes that agree. A null counts as a miss."""
    apart = (differences(measured, reference, name) + 180) % 360 - 180
    return 100 * (apart.abs() <= _SAME_AXIS_DEG).mean()


def _intervals(bounds_ms: dict[str, Any]) -> dict[str, Any]:
    p_on, p_off, qrs_on, qrs_off, t_off = (bounds_ms[name] for name in BOUNDS)
    return {
        "p_ms": p_off - p_on,
        "pr_ms": qrs_on - p_on,
        "qrs_ms": qrs_off - qrs_on,
        "qt_ms": t_off - qrs_on,
    }


def cardiologists(folder: Path, beyond: np.ndarray | float) -> pd.DataFrame:
    """LUDB's global intervals, from each lead's median bounds."""
    rows = {}
    for record in load(folder):
        each = cardiologists_bounds(record, record.labels("ii").beats / record.fs)
        bounds = 1000 * over_leads(each, beyond)
        bounds[np.isinf(bounds)] = np.nan
        rows[record.path.name] = _intervals(dict(zip(BOUNDS, bounds, strict=True)))
    return pd.DataFrame(rows).T


def _peer_tables(folder: Path, peer: str) -> dict[str, pd.DataFrame]:
    """A peer's tables: ecgdeli's consensus of twelve leads, or openecg's from lead II."""

    def case(record: Recording) -> Case:
        signal = record.signal if peer == "ecgdeli" else record.signal[:, 1]
        return Case(record.path.name, signal.astype(float), record.fs, None)

    def find(peer_case: Case) -> dict[str, Any]:
        nothing = {name: [] for name in BOUNDS}
        return peers.attempt(wave_peers.DELINEATORS[peer], peer_case.signal, peer_case.fs, nothing)

    chosen, beats = list(map(case, load(folder))), []
    for scored, points in zip(chosen, found_by(peer, find, chosen), strict=True):
        at_ms = {name: np.sort(x[~np.isnan(x)]) * 1000 / scored.fs for name, x in points.items()}
        around = partial(_nearest, at_ms["qrs_on"])
        reach = {"p_on": -450, "p_off": -450, "qrs_on": 0, "qrs_off": 300, "t_off": 800}
        intervals = _intervals({name: around(at_ms[name], reach[name]) for name in BOUNDS})
        beats.append(pd.DataFrame(intervals, index=[scored.name] * len(at_ms["qrs_on"])))
    every = pd.concat(beats)
    return {"beats": every, "records": every.groupby(level=0).median()}


def _nearest(onsets: np.ndarray, points: np.ndarray, reach_ms: float) -> np.ndarray:
    """For each onset of a QRS: the nearest point on the side of `reach_ms`, and within it."""
    side = -1 if reach_ms < 0 else 1
    distance = side * (np.append(points, np.inf) - onsets[:, None])
    distance = np.where(distance >= 0, distance, np.inf).min(axis=1)
    return np.where(distance <= abs(reach_ms), onsets + side * distance, np.nan)


def _cells(measured: pd.DataFrame, reference: pd.DataFrame, names: Sequence[str]) -> list[str]:
    cells = []
    for name in names:
        if name not in measured or measured[name].isna().all():
            cells.append("")
        elif name.endswith("_deg"):
            cells.append(f"{same_axis_share(measured, reference, name):.1f}")
        else:
            error = differences(measured, reference, name)
            nulls = f" ({error.isna().sum()})" if error.isna().any() else ""
            cells.append(f"{error.mean():+.1f} ± {error.std():.1f}{nulls}")
    return cells


def write_tables(data: Path) -> None:
    chapman, ludb = data / "chapman", data / "ludb"
    eight = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
    by_beat = {
        "`--waves`, lead II": unseen(chapman, ("II",), waves=True),
        "`--waves`, twelve leads": unseen(chapman, waves=True),
        "openecg, lead II": _peer_tables(chapman, "openecg"),
        "ecgdeli, twelve leads": _peer_tables(chapman, "ecgdeli"),
    }
    measured = {
        "`--measure`, twelve leads": unseen(chapman, measure=True)["measurements"],
        "`--measure`, eight leads": unseen(chapman, eight, measure=True)["measurements"],
        "`--measure`, lead II": unseen(chapman, ("II",), measure=True)["measurements"],
    }
    by_record = measured | {title: shares["records"] for title, shares in by_beat.items()}

    rows = []
    for title, records in by_record.items():
        beats = shares_with(by_beat[title]["beats"].pr_ms, chapman) if title in by_beat else {}
        shares = [*map(beats.get, RHYTHMS), *shares_with(records.pr_ms, chapman).values()]
        rows.append([title, *(None if x is None else f"{x:.1f}" for x in shares)])
    titles = [f"{what}: {k}" for what in ("beats with a P", "records with a PR") for k in RHYTHMS]
    write_table("accuracy", "p waves", ["chapman, %", *titles], rows)

    shares = holter_shares(data / "mitdb")
    row = ["with a P, %", *(f"{share:.1f}" for share in shares.values())]
    write_table("accuracy", "holter p waves", ["mitdb's beats", *shares], [row])

    names = ["qrs_ms", "qt_ms", "qrs_axis_deg", "t_axis_deg"]
    rows = [
        [title, *_cells(shares, machine(chapman), names)] for title, shares in by_record.items()
    ]
    titles = ["QRS, ms", "QT, ms", "QRS axis within 15°, %", "T axis, %"]
    write_table(
        "accuracy", "machine figures", ["minus the electrocardiograph's figure", *titles], rows
    )

    names, ours = ["p_ms", "pr_ms", "qrs_ms", "qt_ms"], unseen(ludb, measure=True)["measurements"]
    compared = [("`--measure`", ours, name) for name in CONVENTIONS]
    for peer, leads in (("openecg", "lead II"), ("ecgdeli", "twelve leads")):
        compared.append((f"{peer}, {leads}", _peer_tables(ludb, peer)["records"], "median lead"))
    rows = [
        [title, convention, *_cells(measured, cardiologists(ludb, CONVENTIONS[convention]), names)]
        for title, measured, convention in compared
    ]
    titles = ["minus the cardiologists' figure, ms", "reference", "P", "PR", "QRS", "QT"]
    write_table("accuracy", "cardiologists", titles, rows)


if __name__ == "__main__":
    write_tables(DATA)
