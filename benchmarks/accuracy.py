"""jaxecg, on patients that its weights never saw, beside the peers."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks import everyday, peers, unseen, wave_peers
from benchmarks.pages import write_machine, write_table
from benchmarks.peer_cache import found_by
from benchmarks.records import DATA, Case, beat_scores, cases, pooled
from jaxecg.evaluation.scoring import POINTS, Trial, score_lead
from training.evaluate import out_of_fold

BEAT_SETS = {
    "mitdb, first lead": ("mitdb", 0),
    "mitdb, second lead": ("mitdb", 1),
    "mitdb, both leads": ("mitdb", "all"),
    "nstdb": ("nstdb", 0),
    "qtdb": ("qtdb", 0),
    "svdb": ("svdb", 0),
    "cudb": ("cudb", 0),
}
DELINEATORS = peers.DELINEATORS | wave_peers.DELINEATORS
BOUNDS = {
    "p_on": "P on",
    "p_off": "P off",
    "qrs_on": "QRS on",
    "qrs_off": "QRS off",
    "t_off": "T off",
}


def peer_marks(peer: str, chosen: Sequence[Case]) -> list[everyday.Marks]:
    def find(case: Case) -> dict[str, Any]:
        return {"r": peers.attempt(peers.DETECTORS[peer], case.signal, case.fs, [])}

    # The peers take no gaps, of which cudb has some.
    filled = [case._replace(signal=np.nan_to_num(case.signal)) for case in chosen]
    return [points["r"] for points in found_by(peer, find, filled)]


def peer_beats(peer: str, chosen: Sequence[Case]) -> dict[str, Any]:
    return pooled(beat_scores(chosen, peer_marks(peer, chosen)).values())


def peer_rmssd_share(peer: str, chosen: Sequence[Case]) -> float:
    beats = peer_marks(peer, chosen)
    rmssd_ms = [peers.rmssd_ms(peer, r, case.fs) for case, r in zip(chosen, beats, strict=True)]
    return everyday.right_rmssd_share(chosen, beats, rmssd_ms)


def peer_waves(peer: str, chosen: Sequence[Case]) -> dict[str, Any]:
    def find(case: Case) -> dict[str, Any]:
        return peers.attempt(DELINEATORS[peer], case.signal, case.fs, {})

    nothing = dict.fromkeys(POINTS, np.empty(0))
    scores = [
        score_lead(case.reference, nothing | points, Trial(waves=True))
        for case, points in zip(chosen, found_by(peer, find, chosen), strict=True)
    ]
    return {name: pooled(score[name] for score in scores) for name in BOUNDS}


def beats() -> None:
    rows, details = [], []
    for title, (database, lead) in BEAT_SETS.items():
        figures = out_of_fold(DATA / database, Trial(lead=lead)).figures()
        ours = figures["pooled"]
        theirs = [
            peer_beats(peer, cases(database, lead)) if lead != "all" else {}
            for peer in peers.DETECTORS
        ]
        rows.append([f"{title}: F1 %", *(figures.get("f1") for figures in (ours, *theirs))])
        if (database, lead) == ("mitdb", 0):
            errors = [f"{figures['mean_abs_error_ms']:.1f}" for figures in (ours, *theirs)]
            rows.append([f"{title}: mean absolute error, ms", *errors])
        worst = sorted(figures["records"], key=lambda record: -record["fp"] - record["fn"])[:3]
        listed = ", ".join(
            f"{record['record']} ({record['fp'] + record['fn']})" for record in worst
        )
        counts = [ours[key] for key in ("tp", "fp", "fn", "se", "ppv")]
        details.append([title, len(figures["records"]), *counts, listed])
    write_table("accuracy", "beats", ["", "jaxecg", *peers.DETECTORS], rows)
    titles = ["jaxecg", "records", "found", "false", "missed", "Se %", "PPV %", "most errors"]
    write_table("accuracy", "beat counts", titles, details)


def everyday_faults() -> None:
    finders = [unseen.marks, *(partial(peer_marks, peer) for peer in peers.DETECTORS)]
    rows = [["unsteady LUDB leads, %", *(f"{everyday.unsteady_share(f):.1f}" for f in finders)]]
    for rate in (140, 180, 220):
        figures = (everyday.fast_heart_f1(find, rate) for find in finders)
        rows.append([f"LUDB at {rate} a minute: F1 %", *figures])
    rows.append(["chapman leads without beats, %", *map(everyday.empty_share, finders)])
    for database in ("mitdb", "svdb"):
        chosen = everyday.mostly_normal(database)
        shares = [everyday.right_rmssd_share(chosen, *unseen.marks_and_rmssd(chosen))]
        shares += [peer_rmssd_share(peer, chosen) for peer in peers.DETECTORS]
        title = f"RMSSD within 10%: % of {len(chosen)} {database} records"
        rows.append([title, *(f"{share:.0f}" for share in shares)])
    write_table("accuracy", "everyday", ["", "jaxecg", *peers.DETECTORS], rows)


def waves() -> None:
    for database, rate, title in (("ludb", "f1", "LUDB: F1 %"), ("qtdb", "se", "QTDB: Se %")):
        by_package = {"jaxecg": out_of_fold(DATA / database, Trial(waves=True)).figures()["pooled"]}
        # NeuroKit2's delineator takes too long for records of a quarter of an hour.
        for peer in (k for k in DELINEATORS if database == "ludb" or k != "NeuroKit2 dwt"):
            by_package[peer] = peer_waves(
                peer, cases(database, None if database == "ludb" else 0, waves=True)
            )
        cell = "{:.1f} / {mean_error_ms:+.1f} ± {sd_error_ms:.1f}"
        rows = [
            [name, *(cell.format(figures[point][rate], **figures[point]) for point in BOUNDS)]
            for name, figures in by_package.items()
        ]
        write_table("accuracy", database, [f"{title} / mean ± SD, ms", *BOUNDS.values()], rows)


if __name__ == "__main__":
    beats()
    everyday_faults()
    waves()
    write_machine("accuracy", *dict.fromkeys((*peers.PACKAGES, *wave_peers.PACKAGES)))
