"""Each paper's claims on detection and delineation beside our figures."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from scipy import signal

import jaxecg
from benchmarks.pages import write_table
from benchmarks.records import DATA, Case, beat_scores, cases, headers, pooled
from jaxecg.evaluation.matching import Score, score_points
from jaxecg.evaluation.records import evaluate_records
from jaxecg.evaluation.scoring import Trial

METHODS = ("dwt", "teager", "mexhat", "morph", "kmeans")
DWT_RECORDS = [
    "100",
    "101",
    "103",
    "105",
    "109",
    "111",
    "114",
    "117",
    "121",
    "122",
    "124",
    "201",
    "205",
    "209",
    "212",
    "215",
]
MEXHAT_RECORDS = ("101", "105", "213", "217")
#: The records that the kmeans paper names; it does not say which beats of them it used.
KMEANS_RECORDS = [
    "100",
    "102",
    "109",
    "111",
    "114",
    "121",
    "124",
    "200",
    "209",
    "212",
    "217",
    "231",
]
LOW_RATE = 128
_EXTREME_WITHIN_S = 0.025


@cache
def found(method: str, database: str = "mitdb", lead: int = 0) -> list[np.ndarray]:
    chosen = cases(database, lead)
    return jaxecg.detect_batch([c.signal for c in chosen], [c.fs for c in chosen], method)


def scores(method: str, database: str = "mitdb", lead: int = 0) -> dict[str, Score]:
    return beat_scores(cases(database, lead), found(method, database, lead))


def at_low_rate(method: str) -> Iterable[Score]:
    chosen = cases("mitdb")
    slow = [signal.resample_poly(c.signal, LOW_RATE, round(c.fs), padtype="line") for c in chosen]
    beats = zip(jaxecg.detect_batch(slow, LOW_RATE, method), chosen, strict=True)
    return beat_scores(chosen, [r * case.fs / LOW_RATE for r, case in beats]).values()


def overview() -> None:
    rows = []
    for method in METHODS:
        first = pooled(scores(method).values())
        others = (
            scores(method, lead=1).values(),
            at_low_rate(method),
            scores(method, "qtdb").values(),
        )
        rows.append([f"`{method}`", first["se"], first["ppv"], first["f1"]])
        rows[-1] += [pooled(own)["f1"] for own in others]
    titles = ["", "mitdb Se", "PPV", "F1", "second lead F1", f"at {LOW_RATE} Hz F1", "qtdb F1"]
    write_table("papers", "overview", titles, rows)


def _rates(own: Iterable[Score]) -> str:
    return "Se {se:.2f}, PPV {ppv:.2f}, F1 {f1:.2f}".format(**pooled(own))


def _detection_rate(own: Iterable[Score]) -> str:
    """One minus the errors over the beats, as the teager and morph papers count."""
    counts = pooled(own)
    rate = 100 - 100 * (counts["fp"] + counts["fn"]) / (counts["tp"] + counts["fn"])
    return f"rate {rate:.2f} ({counts['fn']} missed, {counts['fp']} false), F1 {counts['f1']:.2f}"


def _ptb_agreement() -> str:
    (header,) = [path for path in headers("ptbdb") if path.stem == "s0010_re"]
    record = jaxecg.read(header)
    reference = jaxecg.detect(record.signal, record.fs)
    own = jaxecg.detect_batch(record.signal.T, record.fs, "teager")
    counts = pooled(score_points(reference, r, record.fs) for r in own)
    return (
        f"{len(reference)} beats in {len(own)} leads: {counts['fn']} missed, {counts['fp']} false"
    )


def claims() -> None:
    def on(method: str, records: Iterable[str]) -> list[Score]:
        return list(map(scores(method).get, records))

    best = sorted(scores("morph").values(), key=lambda own: own.missed + own.false)[:46]
    rows = [
        ["`dwt`", "its 16 records", "Se 99.85, PPV 99.86", _rates(on("dwt", DWT_RECORDS))],
        ["`teager`", "first lead", "rate 99.63", _detection_rate(scores("teager").values())],
        [
            "`teager`",
            "second lead",
            "rate 99.35",
            _detection_rate(scores("teager", lead=1).values()),
        ],
        ["`teager`", "PTB `s0010_re`", "rate 100, on 14 subjects", _ptb_agreement()],
        ["`mexhat`", "its 4 records", "(table lost)", _rates(on("mexhat", MEXHAT_RECORDS))],
        ["`morph`", "the best 46", "rate 99.86 (53 missed, 95 false)", _detection_rate(best)],
        [
            "`kmeans`",
            "the 12 it names",
            "Se 99.21, PPV 99.68",
            _rates(on("kmeans", KMEANS_RECORDS)),
        ],
    ]
    write_table("papers", "claims", ["", "records", "the paper", "jaxecg"], rows)


def distance_to_extreme(case: Case, r: np.ndarray) -> np.ndarray:
    """To the highest sample nearby, or the lowest if R lies below its surroundings."""
    reach = round(_EXTREME_WITHIN_S * case.fs)
    around = case.signal[(r[:, None] + np.arange(-reach, reach + 1)).clip(0, len(case.signal) - 1)]
    around *= np.where(around[:, reach] < around.mean(axis=1), -1, 1)[:, None]
    away = np.abs(np.arange(-reach, reach + 1))
    return np.where(around == around.max(axis=1, keepdims=True), away, reach).min(axis=1)


def positions() -> None:
    rows = []
    for method, records in (("mexhat", MEXHAT_RECORDS), ("mexhat", None), ("morph", None)):
        pairs = zip(cases("mitdb"), found(method), strict=True)
        away = np.concatenate(
            [distance_to_extreme(*pair) for pair in pairs if not records or pair[0].name in records]
        )
        shares = [f"{100 * np.mean(away <= limit):.1f}" for limit in (0, 1)]
        rows.append([f"`{method}`", "its 4" if records else "all 48", *shares])
    titles = ["", "records", "exact, % (paper: about 80)", "within a sample, % (paper: 100)"]
    write_table("papers", "positions", titles, rows)


def waves() -> None:
    rows = []
    for database in ("ludb", "qtdb"):
        for method in ("kmeans", "dwt"):
            figures = evaluate_records([DATA / database], Trial(method, waves=True)).figures()
            points = (figures["pooled"][name] for name in ("p_peak", "t_peak", "qrs_on", "qrs_off"))
            cell = "{se:.1f} / {mean_error_ms:+.0f} ± {sd_error_ms:.0f}"
            cells = [cell.format(**own) if own["tp"] else None for own in points]
            rows.append([f"`{method}`, {database}", *cells])
    titles = ["Se % / mean ± SD, ms", "P (paper: 91.43)", "T (paper: 97.01)", "QRS on", "QRS off"]
    write_table("papers", "waves", titles, rows)


if __name__ == "__main__":
    for table in (overview, claims, positions, waves):
        table()
