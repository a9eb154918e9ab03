"""The accuracy of labels, fibrillation and HRV on patients not trained on, beside the peers."""

from importlib.metadata import version
from pathlib import Path

import numpy as np

import jaxecg
from benchmarks import findings as ours
from benchmarks import rhythm_peers
from benchmarks.findings import Findings, class_figures, findings, strip_figures
from benchmarks.pages import write_table
from benchmarks.peer_cache import found_by
from benchmarks.records import DATA, Case
from training.corpus import Recording, load

_HRV_WINDOW_S = 300
_CONFIDENCE_EDGES = (0, 0.6, 0.8, 0.9, 0.99, 1.01)
_STRIP_LEADS = {"chapman": 1, "cinc2017": 0}


def _cell(figures: dict[str, float | None]) -> str:
    if not (figures["tp"] or figures["fn"]):
        return ""
    return f"{figures['f1']:.1f} ({figures['se']:.0f} / {figures['ppv'] or 0:.0f})"


def label_table() -> None:
    rows = []
    for database in ("mitdb", "svdb"):
        for lead, words in ((0, "first lead"), (1, "second lead"), (None, "both leads")):
            results = findings(DATA / database, lead)
            figures = class_figures(results)
            cells = [_cell(figures[name]) for name in ("N", "S", "V", "F", "af")]
            rmssd = f"{ours.right_rmssd_share(results):.0f}"
            rows.append([f"{database}, {words}", *cells, rmssd])
    titles = ["F1 % (Se / PPV)", "N", "S", "V", "F", "fibrillation", "RMSSD within 10%, %"]
    write_table("accuracy", "labels", titles, rows)


def calibration_table() -> None:
    results = [*findings(DATA / "mitdb"), *findings(DATA / "svdb")]
    confidence, right = ours.calibration(results)
    group, rows = np.digitize(confidence, _CONFIDENCE_EDGES[1:]), []
    for number, low in enumerate(_CONFIDENCE_EDGES[:-1]):
        in_group, high = group == number, min(_CONFIDENCE_EDGES[number + 1], 1)
        shares = (f"{100 * x[in_group].mean():.1f}" for x in (confidence, right))
        rows.append([f"{low:g} to {high:g}", f"{in_group.sum():,}", *shares])
    titles = ["`label_confidence`", "beats", "mean, %", "right, %"]
    write_table("accuracy", "calibration", titles, rows)


def openecg_findings(database: str) -> list[dict[str, np.ndarray]]:
    lead = _STRIP_LEADS.get(database, 0)
    chosen = [
        Case(x.path.name, x.signal[:, lead].astype(float), x.fs, None)
        for x in load(DATA / database)
    ]
    name = f"openecg {version('openecg')} {Path(rhythm_peers.__file__).read_text()}"
    return found_by(name, lambda case: rhythm_peers.openecg_rhythm(case.signal, case.fs), chosen)


def _as_findings(record: Recording, opinions: dict[str, np.ndarray], opinion: str) -> Findings:
    beats = {"r": opinions["r"].astype(int), "label": np.where(opinions["ventricular"], "V", "N")}
    start_s, stop_s = opinions[opinion].reshape(-1, 2).T
    episodes = {"kind": np.full(len(start_s), "af"), "start_s": start_s, "stop_s": stop_s}
    share = (stop_s - start_s).sum() * record.fs / len(record.signal)
    return Findings(record, beats, episodes, {}, share, np.nan)


def peer_table() -> None:
    rows = []
    for database in ("mitdb", "svdb", *_STRIP_LEADS):
        records, theirs = load(DATA / database), openecg_findings(database)
        sides = [findings(DATA / database, _STRIP_LEADS.get(database, 0))]
        sides += [
            [_as_findings(*pair, opinion) for pair in zip(records, theirs, strict=True)]
            for opinion in ("network", "rule")
        ]
        if database in _STRIP_LEADS:
            rows.append([f"fibrillation, {database}", *(_cell(strip_figures(x)) for x in sides)])
            continue
        figures = list(map(class_figures, sides))
        # Ours are in `label_table`.
        rows.append([f"V, {database}", "above", _cell(figures[1]["V"]), ""])
        if database == "mitdb":
            rows.append(
                [f"fibrillation, {database}", "above", *(_cell(x["af"]) for x in figures[1:])]
            )
    titles = ["F1 % (Se / PPV)", "jaxecg", "openecg's network", "openecg's rule"]
    write_table("accuracy", "rhythm peers", titles, rows)


def hrv_table() -> None:
    """Compares HRV on the first five minutes of the records that have no ectopy there."""
    ratios = []
    for result in findings(DATA / "mitdb"):
        early = result.beats["precise_s"] < _HRV_WINDOW_S
        times = result.beats["precise_s"][early]
        windows = jaxecg.hrv(times, result.beats["label"][early])
        if windows["nn_share"][0] > 0.995 and not result.af_share:
            theirs = rhythm_peers.neurokit_hrv(times)
            ratios.append({k: windows[k][0] / x if x else np.nan for k, x in theirs.items()})
    rows = [
        [
            f"`{name}`",
            *(f"{x:.3f}" for x in np.nanquantile([ratio[name] for ratio in ratios], (0.5, 0, 1))),
        ]
        for name in rhythm_peers.NEUROKIT_NAMES
    ]
    titles = [f"jaxecg divided by NeuroKit2, {len(ratios)} records", "median", "lowest", "highest"]
    write_table("hrv", "neurokit", titles, rows)


if __name__ == "__main__":
    label_table()
    calibration_table()
    hrv_table()
    peer_table()
