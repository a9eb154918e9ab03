"""How often each known fault happens, with weights that never saw the patient.

Each function gives rows of a case, what goes wrong in it, and how often.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.ndimage import binary_opening
from scipy.signal import resample_poly

from benchmarks.findings import findings, is_paced
from benchmarks.locked import in_episodes
from benchmarks.measurements import RHYTHMS, differences, machine, unseen, unseen_tables
from benchmarks.pages import write_table
from benchmarks.records import DATA
from jaxecg.evaluation.labels import BEAT_SYMBOLS
from jaxecg.evaluation.matching import TOLERANCE_S, pair
from jaxecg.evaluation.rhythm import true_classes
from jaxecg.evaluation.scoring import Trial
from jaxecg.methods.labels.classes import S
from jaxecg.synthetic.ecg import random_heart, synthesise
from training.arrest_excerpts import arrest_episodes
from training.corpus import Recording, load, recorded_noise, scored_noise
from training.diagnoses import diagnosis_of
from training.evaluate import out_of_fold

Row = tuple[str, str, str]
Samples = Float[np.ndarray, " n"]
_FS, _STRIP_S, _TOO_FAST_BPM, _STANDSTILLS = 360, 10, 350, 40
_CONFIDENT, _LONG_RUN = 0.9, 10


def _share(happens: Bool[np.ndarray, " n"] | pd.Series | list[bool], of: str) -> str:
    return f"{100 * np.mean(happens):.1f}% of {len(happens):,} {of}"


def _without_a_patient(signals: list[Samples]) -> list[Recording]:
    """The signals as recordings named like nstdb's, whose weights never saw `scored_noise`."""
    return [
        Recording(DATA / "nstdb" / f"118e{k:04d}", _FS, x[:, None], ["ECG"])
        for k, x in enumerate(signals)
    ]


def _usable(tables: dict[str, pd.DataFrame], name: str, r: np.ndarray) -> Bool[np.ndarray, " k"]:
    spans = tables["unusable"][tables["unusable"].index == name]
    return ~((r[:, None] >= spans.start.to_numpy()) & (r[:, None] < spans.stop.to_numpy())).any(1)


def _marks(tables: dict[str, pd.DataFrame], name: str) -> np.ndarray:
    return tables["beats"].r[tables["beats"].index == name].to_numpy()


def electrode_motion() -> Iterator[Row]:
    records = [
        record for record in load(DATA / "nstdb") if record.path.name.endswith(("e00", "e_6"))
    ]
    tables, false, unmarked = unseen_tables(records, (0,)), [], []
    for noisy in records:
        r = _marks(tables, noisy.path.name)
        _, true = pair(noisy.labels("atr").beats, r, TOLERANCE_S * noisy.fs)
        false.extend(is_false := ~np.isin(np.arange(len(r)), true))
        unmarked.extend(_usable(tables, noisy.path.name, r[is_false]))
    case = "electrode motion as large as the QRS (nstdb at 0 and -6 dB)"
    yield case, "a beat is false", _share(false, "beats")
    yield (
        "a false beat in such noise",
        "the signal there counts as usable",
        _share(unmarked, "false beats"),
    )


def noise_alone() -> Iterator[Row]:
    *_, muscle, _, wander, _ = recorded_noise(DATA)
    kinds = {
        "electrode motion that the weights never saw": scored_noise(DATA),
        "baseline wander that was used in training": wander,
        "muscle noise that was used in training": muscle,
        "white noise": np.random.default_rng(0).standard_normal(len(muscle)),
    }
    for kind, x in kinds.items():
        strips = x[: len(x) - len(x) % (_STRIP_S * _FS)].reshape(-1, _STRIP_S * _FS)
        summaries = unseen_tables(_without_a_patient(list(strips)))["records"]
        yield (
            f"no ECG, only {kind}",
            "it gets beats",
            _share(summaries.beats > 0, "ten-second strips"),
        )


def too_fast() -> Iterator[Row]:
    def played(record: Recording) -> Recording:
        usual_s = np.median(np.diff(record.labels("atr").beats)) / record.fs
        ratio = Fraction(60 / _TOO_FAST_BPM / usual_s).limit_denominator(100)
        return replace(
            record, signal=resample_poly(record.signal, *ratio.as_integer_ratio(), axis=0)
        )

    summaries = unseen_tables(list(map(played, load(DATA / "mitdb"))), (0,))["records"]
    case = f"mitdb played at {_TOO_FAST_BPM} a minute, without `--time-scale`"
    yield case, "it gets beats, and is not refused", _share(summaries.beats > 0, "records")


def standstill() -> Iterator[Row]:
    hearts = [random_heart(np.random.default_rng(k)) for k in range(_STANDSTILLS)]
    hearts = [replace(heart, fibrillation=False, ectopic_share=0) for heart in hearts]
    for seconds in (5, 10, 30):
        signals, spans = [], []
        for seed, heart in enumerate(hearts):
            made = synthesise(60 + seconds, _FS, heart, seed=seed)
            atria = synthesise(60 + seconds, _FS, replace(heart, q=0, r=0, s=0, t=0), seed=seed)
            beats = made.r.searchsorted([30 * _FS, (30 + seconds) * _FS])
            start, stop = made.waves["qrs_on"][beats].astype(int) - 1
            made.signal[start:stop] = atria.signal[start:stop]
            signals.append(made.signal)
            spans.append((start, stop))
        tables, passes = unseen_tables(records := _without_a_patient(signals)), []
        for record, (start, stop) in zip(records, spans, strict=True):
            r = _marks(tables, record.path.name)
            passes.append(_usable(tables, record.path.name, r[(r > start) & (r < stop)]).any())
        case = f"{seconds} s of P waves without a QRS"
        yield case, "one counts as a usable beat", _share(passes, "synthetic records")


def ventricular_fibrillation() -> Iterator[Row]:
    tables, usable = unseen_tables(records := load(DATA / "cudb")), []
    for record in records:
        seconds = np.arange(0, len(record.signal), record.fs).astype(int)
        usable.extend(
            _usable(tables, record.path.name, seconds[record.labels("atr").in_flutter(seconds)])
        )
    yield (
        "ventricular flutter or fibrillation (cudb)",
        "it counts as usable",
        _share(usable, "seconds"),
    )


def arrests() -> Iterator[Row]:
    episodes, confident = arrest_episodes(DATA / "vfdb"), []
    records = {record.path.name: record for record, _, _ in episodes}
    beats = unseen_tables(list(records.values()), (0,))["beats"]
    for arrested, start, stop in episodes:
        r = beats.r[(beats.index == arrested.path.name) & (beats.confidence > _CONFIDENT)]
        confident.extend(np.histogram(r, np.arange(start, stop, arrested.fs))[0] > 0)
    case = f"asystole or fibrillation ({len(records)} records of vfdb)"
    yield case, f"a beat has a confidence above {_CONFIDENT}", _share(confident, "seconds")


def labels() -> Iterator[Row]:
    given: dict[str, list[str]] = {}
    for result in findings(DATA / "mitdb"):
        true = result.record.labels("atr")
        symbols = true.symbol[np.isin(true.symbol, BEAT_SYMBOLS)]
        labelled, matched = pair(true.beats, result.beats["r"], TOLERANCE_S * result.record.fs)
        for symbol, label in zip(symbols[labelled], result.beats["label"][matched], strict=True):
            given.setdefault(symbol, []).append(label)
    for case, symbol, right in (
        ("atrial beats that are conducted aberrantly", "a", "S"),
        ("junctional premature beats", "J", "S"),
        ("ventricular escape beats", "E", "V"),
        ("fusion beats", "F", "F"),
        ("paced beats", "/", "Q"),
    ):
        wrong = np.array(given[symbol]) != right
        yield f"{case} (mitdb)", f"the label is not `{right}`", _share(wrong, "beats")


def atrial_runs() -> Iterator[Row]:
    wrong: list[bool] = []
    for record, beats, *_ in (*findings(DATA / "mitdb"), *findings(DATA / "svdb")):
        is_atrial = true_classes(record.labels("atr"), beats["r"], record.fs) == S
        wrong.extend(beats["label"][binary_opening(is_atrial, np.ones(_LONG_RUN))] != "S")
    case = f"atrial runs of {_LONG_RUN} beats or more (mitdb and svdb)"
    yield case, "the label is not `S`", _share(wrong, "beats")


def fibrillation() -> Iterator[Row]:
    bigeminy = in_episodes(findings(DATA / "mitdb"), "(AB", "af")
    yield "atrial bigeminy (mitdb)", "it counts as fibrillation", _share(bigeminy, "seconds")
    for lead, name in enumerate(("first", "second")):
        called = in_episodes(findings(DATA / "mitdb", lead), "(AFIB", "flutter")
        case = f"atrial fibrillation (mitdb, {name} lead)"
        yield case, "it counts as flutter", _share(called, "seconds")


def false_pacing() -> Iterator[Row]:
    results = [*findings(DATA / "mitdb"), *findings(DATA / "svdb")]
    paced_s = [np.diff(x.spans_s("paced")).sum() for x in results if not is_paced(x.record)]
    case = "no pacemaker (mitdb and svdb)"
    yield case, "there is a `paced` episode", _share([x > 0 for x in paced_s], "records")
    yield case, "over a minute is `paced`", _share([x > 60 for x in paced_s], "records")


def false_arrests() -> Iterator[Row]:
    for case, case_results in (
        ("hand-held strips (cinc2017)", findings(DATA / "cinc2017")),
        (
            "electrode motion on an ECG (nstdb)",
            [x for x in findings(DATA / "nstdb") if x.record.has_labels("atr")],
        ),
    ):
        yield (
            case,
            "there is a `vf`",
            _share([len(x.spans_s("vf")) > 0 for x in case_results], "records"),
        )


def wave_bounds() -> Iterator[Row]:
    scores = out_of_fold(DATA / "qtdb", Trial(waves=True)).scores
    errors_ms = [lead["t_off"].errors_ms for (lead,) in scores.values()]
    far = [abs(record_errors.mean()) > 40 for record_errors in errors_ms if len(record_errors)]
    yield "the end of T (qtdb)", "its mean error is above 40 ms", _share(far, "records")
    scores = out_of_fold(DATA / "ludb", Trial(waves=True)).scores
    for case, paced in (("with", True), ("without", False)):
        names = [k for k in scores if ("Q" in diagnosis_of(DATA / "ludb" / k).classes) == paced]
        errors = np.concatenate([lead["qrs_off"].errors_ms for k in names for lead in scores[k]])
        far = _share(np.abs(errors) > 20, "complexes")
        yield f"records {case} a pacemaker (LUDB)", "the end of the QRS is over 20 ms off", far


def qt_by_rhythm() -> Iterator[Row]:
    reference = machine(DATA / "chapman")
    error = differences(unseen(DATA / "chapman", measure=True)["measurements"], reference, "qt_ms")
    kinds = {
        "sinus rhythm below 100 a minute": ["SB", "SR"],
        "sinus tachycardia": ["ST"],
        "fibrillation or flutter": RHYTHMS["fibrillation"] + RHYTHMS["flutter"],
    }
    for kind, names in kinds.items():
        far = error[reference.Rhythm.isin(names)].dropna().abs() > 30
        yield f"{kind} (chapman)", "QT is over 30 ms from the machine's", _share(far, "records")


TABLES = {
    "beat faults": (
        electrode_motion,
        noise_alone,
        too_fast,
        standstill,
        ventricular_fibrillation,
        arrests,
    ),
    "label faults": (labels, atrial_runs, fibrillation, false_pacing, false_arrests),
    "wave faults": (wave_bounds, qt_by_rhythm),
}

if __name__ == "__main__":
    for name, measures in TABLES.items():
        rows = [row for measure in measures for row in measure()]
        write_table("failures", name, ["case", "what goes wrong", "how often"], rows)
