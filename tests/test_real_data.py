"""Accuracy floors on the public databases. `fusion` is scored on patients it never saw."""

import jax
import numpy as np
import pytest
from helpers import hrv_from_tables, table

import jaxecg
from benchmarks import (
    everyday,
    findings,
    locked,
    measurements,
    noisy_excerpts,
    quality,
    records,
    unseen,
)
from benchmarks.noisy_excerpts import band_pass, held_out_fusion
from jaxecg.evaluation.records import evaluate_records
from jaxecg.evaluation.scoring import Trial
from jaxecg.io.weights import load_weights
from jaxecg.methods.common.tile import whole_tile
from jaxecg.methods.fusion.candidates import find_candidates
from jaxecg.methods.fusion.doubt import is_doubtful
from jaxecg.methods.fusion.narrow import score
from jaxecg.methods.fusion.parameters import FusionParameters
from training.corpus import fold_of, is_locked, patient_of, scored_noise, scores_nstdb
from training.evaluate import out_of_fold


def pooled_figures(evaluation):
    assert evaluation.failed == {}
    return evaluation.figures()["pooled"]


@pytest.mark.parametrize(
    ("database", "lead", "f1"),
    [
        ("mitdb", 0, 99.9),
        ("mitdb", 1, 99),
        ("mitdb", "all", 99.95),
        ("nstdb", 0, 93.5),
        ("qtdb", 0, 99.85),
        ("svdb", 0, 99.93),
        ("cudb", 0, 97),
    ],
)
def test_fusion_beats(data, database, lead, f1):
    pooled = pooled_figures(out_of_fold(data(database), Trial(lead=lead)))
    assert pooled["f1"] >= f1
    if (database, lead) == ("mitdb", 0):
        assert pooled["tp"] + pooled["fn"] == 109_494
        assert pooled["mean_abs_error_ms"] <= 3.5


@pytest.fixture
def measured_on(data, monkeypatch):
    """Points the benchmarks at the databases, whichever folder the tests run in."""

    def point(database):
        for module in (records, everyday):
            monkeypatch.setattr(module, "DATA", data(database).parent)

    return point


def test_marks_are_steady(measured_on):
    measured_on("ludb")
    assert everyday.unsteady_share(unseen.marks) <= 1.5


def test_fast_hearts(measured_on):
    measured_on("ludb")
    for rate, f1 in ((140, 99.4), (180, 98), (220, 95)):
        assert everyday.fast_heart_f1(unseen.marks, rate) >= f1


def test_hardly_a_hospital_lead_comes_back_empty(measured_on):
    measured_on("chapman")
    # Nine of 5,808 leads, of which one is flat.
    assert everyday.empty_share(unseen.marks) <= 0.16


def test_most_strips_of_unseen_electrode_motion_get_no_beats(data):
    motion = scored_noise(data("nstdb").parent)
    strips = motion[: len(motion) // 3600 * 3600].reshape(-1, 3600)
    found = unseen.marks([records.Case("", x, 360, None, "mitdb/118") for x in strips])
    assert scores_nstdb(fold_of("mitdb/118")) and np.mean([len(r) > 0 for r in found]) < 0.25


def test_a_blunt_qrs_with_a_flat_t_is_not_taken_for_p_waves_alone(measured_on):
    measured_on("mitdb")
    (case,) = [own for own in records.cases("mitdb") if own.name == "122"]
    (found,) = unseen.records([case])
    assert len(found.r) == len(case.reference.labels.beats) and found.usable_share > 0.999


def test_the_wide_network_has_little_to_do_in_a_holter_database(measured_on):
    """The compiler's counts cannot know how often its loop runs."""
    measured_on("mitdb")
    params, weights = FusionParameters(), load_weights("beats")

    @jax.jit
    def doubtful(x):
        found = find_candidates(whole_tile(x, len(x), 64)[0], params)
        scores = score(weights, found.window, found.window_scale, found.features)
        return is_doubtful(found, scores, params).mean()

    assert 0.001 < np.mean([doubtful(case.signal) for case in records.cases("mitdb")]) < 0.02


@pytest.mark.parametrize(("database", "share"), [("mitdb", 65), ("svdb", 35)])
def test_rmssd_is_that_of_the_labelled_normal_beats(measured_on, database, share):
    measured_on(database)
    chosen = everyday.mostly_normal(database)
    assert everyday.right_rmssd_share(chosen, *unseen.marks_and_rmssd(chosen)) >= share


@pytest.mark.parametrize(
    ("database", "v", "s", "rmssd"), [("mitdb", 95, 60, 82), ("svdb", 89, 75, 48)]
)
def test_labels(data, measured_on, database, v, s, rmssd):
    measured_on(database)
    found = findings.findings(data(database))
    figures = findings.class_figures(found)
    assert figures["V"]["f1"] >= v and figures["S"]["f1"] >= s
    assert findings.right_rmssd_share(found) >= rmssd
    confidence, right = findings.calibration(found)
    for own in (confidence < 0.8, (confidence >= 0.8) & (confidence < 0.99), confidence >= 0.99):
        assert right[own].mean() == pytest.approx(confidence[own].mean(), abs=0.06)
    if database == "mitdb":
        assert figures["af"]["f1"] >= 85 and figures["paced"]["f1"] >= 95
        assert locked.in_episodes(found, "(AFL", "af").mean() < 0.35
        paced = [own.score() for own in found if findings.is_paced(own.record)]
        assert len(paced) == 4 and min(own.figures()["Q"]["f1"] for own in paced) > 90


@pytest.mark.parametrize(("database", "lead", "f1"), [("chapman", 1, 95), ("cinc2017", 0, 81)])
def test_fibrillation_in_strips(data, database, lead, f1):
    assert findings.strip_figures(findings.findings(data(database), lead))["f1"] >= f1


def test_arrests_in_the_locked_records(data):
    found = [x for name in ("vfdb", "cudb") for x in findings.findings(data(name), None, True)]
    vf = locked.episode_figures(found, "vf")
    assert vf["se"] >= 74 and vf["sp"] >= 99
    assert locked.alarm_score(findings.findings(data("cinc2015"), None, True)) >= 78


def test_half_of_the_asystole_lies_in_a_pause(data):
    assert locked.episode_figures(findings.findings(data("vfdb"), None), "pause")["se"] >= 50


def test_holter_records_have_no_false_arrests(data):
    mitdb, svdb = (findings.findings(data(name), None) for name in ("mitdb", "svdb"))
    assert locked.false_pauses(mitdb) <= 3 and not any(len(x.spans_s("vf")) for x in svdb)
    (beats,) = (x.beats for x in mitdb if x.record.path.name == "207")
    assert "".join(beats["label"][(beats["time_s"] > 10) & (beats["time_s"] < 22.5)]) == "NV" * 6


def test_a_chest_strap_a_fast_heart_and_a_dropout(data):
    beats = np.loadtxt(data("formats/text-beats.txt"))
    strap, fast, held = (
        jaxecg.read(data(f"formats/awkward/{name}.csv"))
        for name in ("strap-rs", "fast-tall-t", "held-value")
    )
    rr_ms = np.diff(jaxecg.assess(strap.signal, strap.fs).precise_s) * 1000
    assert np.sqrt(np.mean(np.diff(rr_ms) ** 2)) == pytest.approx(27.3, abs=1)
    np.testing.assert_allclose(
        jaxecg.detect(fast.signal, fast.fs) / fast.fs, beats / 2.5, atol=0.01
    )
    rr_ms = jaxecg.delineate(held.signal, held.fs)["rr_ms"][1:]
    assert np.isnan(rr_ms).sum() == 1 and np.nanmax(rr_ms) < 1000


@pytest.mark.parametrize(
    ("database", "rate", "floors", "spreads"),
    [
        ("ludb", "f1", [98, 98, 99.6, 99.8, 99.6], [13.7, 12.4, 8.7, 9.7, 21.5]),
        ("qtdb", "se", [96.5, 96.5, 99.8, 99.8, 99.5], [19.8, 16.2, 13, 18.5, 38]),
    ],
)
def test_fusion_waves(data, database, rate, floors, spreads):
    pooled = pooled_figures(out_of_fold(data(database), Trial(waves=True)))
    points = ["p_on", "p_off", "qrs_on", "qrs_off", "t_off"]
    for name, floor, spread in zip(points, floors, spreads, strict=True):
        assert pooled[name][rate] >= floor, name
        assert pooled[name]["sd_error_ms"] <= spread, name
        assert abs(pooled[name]["mean_error_ms"]) <= (7 if name == "t_off" else 6), name


@pytest.fixture
def chapman(data):
    return data("chapman/measurements.csv").parent


@pytest.mark.parametrize("leads", [("II",), ()], ids=["lead II", "all leads"])
def test_p_waves_are_found_in_sinus_rhythm_and_not_in_fibrillation(chapman, leads):
    found = measurements.unseen(chapman, leads, waves=True)
    for name in ("beats", "records"):
        shares = measurements.shares_with(found[name].pr_ms, chapman)
        assert shares["fibrillation"] <= 5 and shares["sinus"] >= 97, name
    if not leads:
        machine = measurements.machine(chapman)
        for name in ("qrs_ms", "qt_ms"):
            assert abs(measurements.differences(found["records"], machine, name).mean()) <= 6


def test_p_waves_go_with_the_kind_of_beat(data):
    shares = measurements.holter_shares(data("mitdb"))
    assert shares["conducted"] >= 95.5 and shares["atrial premature"] >= 55
    assert shares["early ventricular"] <= 9 and shares["in fibrillation or flutter"] <= 6.5


def test_one_lead_in_fibrillation_has_no_measured_pr(chapman):
    found = measurements.unseen(chapman, ("II",), measure=True)["measurements"]
    shares = measurements.shares_with(found.pr_ms, chapman)
    assert shares["fibrillation"] <= 5 and shares["sinus"] >= 97


def test_a_fibrillating_holter_strip_has_no_p(data):
    record = jaxecg.read(data("formats/awkward/af-210.csv"))
    found = jaxecg.analyse(record.signal, record.fs, waves=True, measure=True)
    assert len(found.beats) == 30 and np.isnan(found.beats["p_on"]).all()
    assert np.isnan([found.records["pr_ms"], found.measurements["pr_ms"]]).all()


def test_measurements_agree_with_the_electrocardiograph(chapman):
    found = measurements.unseen(chapman, measure=True)["measurements"]
    machine = measurements.machine(chapman)
    for name, mean, spread in (("qrs_ms", 6, 7), ("qt_ms", 8, 12.7)):
        error = measurements.differences(found, machine, name)
        assert abs(error.mean()) <= mean and error.std() <= spread, name
        assert error.isna().mean() < 0.03
    for name, floor in (("qrs_axis_deg", 93), ("t_axis_deg", 88)):
        assert measurements.same_axis_share(found, machine, name) >= floor
    shares = measurements.shares_with(found.pr_ms, chapman)
    assert shares["fibrillation"] <= 5 and shares["sinus"] >= 97


def test_faults_of_the_recording_are_found_in_locked_records(data):
    for database in ("chapman", "ludb", "cinc2011"):
        data(database)
    hits = quality.hits(data("."), is_locked, findings.locked_weights)
    share = {name: 100 * own.mean() for name, own in hits.items()}
    assert share["`acceptable` is the readers' grade, cinc2011"] >= 90
    assert share["`LA-RA` found"] >= 93 and share["`RA-LL` found"] >= 95
    assert share["V1 and V5 exchanged: found"] >= 90
    assert np.mean([share[f"a lead is {x}: found"] for x in list(quality.LEAD_FAULTS)[:3]]) >= 98
    for name in ("untouched, but `swapped`", "other records that are `paced`"):
        assert share[name] <= 0.5, name
    assert share["untouched leads that are left out"] <= 0.5


def test_qt_hardly_depends_on_polarity_or_on_the_first_sample(data):
    data("chapman"), data("ludb")
    moved = quality.moved_qt(quality.resting_records(data("."), bool))
    assert np.r_[moved["`--waves`, inverted"], moved["`--waves`, started later"]].mean() <= 0.02
    assert not moved["`--measure`, inverted"].any()


def test_a_long_pr_in_a_muse_file_is_near_the_machines(data):
    record = jaxecg.read(data("formats/vendors/ge-muse.xml"))
    found = jaxecg.analyse(record.signal, record.fs, measure=True, leads=record.leads)
    assert found.measurements["pr_ms"][0] == pytest.approx(330, abs=20)


def test_measurements_agree_with_the_cardiologists(data):
    found = measurements.unseen(data("ludb"), measure=True)["measurements"]
    reference = measurements.cardiologists(
        data("ludb"), measurements.CONVENTIONS["training target"]
    )
    for name, spread in (("p_ms", 11), ("pr_ms", 10), ("qrs_ms", 10), ("qt_ms", 16)):
        error = measurements.differences(found, reference, name)
        assert abs(error.mean()) <= 5 and error.std() <= spread and error.isna().mean() < 0.05, name


@pytest.mark.parametrize(
    ("method", "f1"),
    [("dwt", 99.4), ("teager", 99.63), ("mexhat", 99.5), ("morph", 99.7), ("kmeans", 99.44)],
)
def test_published_methods(data, method, f1):
    for database, floor in (("mitdb", f1), ("qtdb", 99)):
        assert pooled_figures(evaluate_records([data(database)], Trial(method)))["f1"] >= floor


def test_one_patient_is_in_one_fold(tmp_path):
    for names in (
        "mitdb/201 mitdb/202",
        "mitdb/100 qtdb/sel100",
        "mitdb/118 nstdb/118e_6",
        "svdb/803 qtdb/sel803",
    ):
        assert len({patient_of(tmp_path / name) for name in names.split()}) == 1
    assert {fold_of(f"ludb/{k}") for k in range(30)} == {0, 1, 2, 3}
    assert all(scores_nstdb(fold_of(patient_of(tmp_path / f"nstdb/{k}e00"))) for k in (118, 119))


@pytest.mark.parametrize(
    ("file", "lead", "message"),
    [
        ("edf/test_edfann.edf", None, "holds no signals"),
        ("wfdb-multisegment/s25047-2704-05-04-10-44n.hea", None, "none of its channels is an ECG"),
        # A test signal of 3 Hz.
        ("edf/test_uneven_samp.edf", 0, "no part of the signal looks like an ECG"),
        ("edf/test_uneven_samp.edf", None, "none of its channels looks like an ECG"),
    ],
)
def test_files_without_ecg_give_no_beats(data, tmp_path, file, lead, message):
    summary = jaxecg.run(data(f"formats/{file}"), tmp_path, lead=lead)
    assert (summary.failed, summary.done, summary.no_ecg, summary.beats) == ({}, 1, 1, 0)
    assert message in table(tmp_path, "records").message[0]


def test_all_leads_of_a_record_agree(data):
    record = jaxecg.read(next(data("ptbdb").rglob("s0010_re.hea")))
    assert {len(r) for r in jaxecg.detect_batch(record.signal.T, record.fs)} == {52}
    assert np.isfinite(record.signal).all()


def test_hrv_of_our_own_tables_is_that_of_the_analysis(data):
    signals = [jaxecg.read(path).signal[:, 0] for path in sorted(data("mitdb").glob("*.hea"))]
    found = jaxecg.analyse_batch(signals, 360, hrv=True)
    again = [hrv_from_tables(found, number) for number in range(len(signals))]
    assert np.isfinite(found.hrv["rmssd_ms"]).sum() > 180
    for name in again[0]:
        values = np.concatenate([own[name] for own in again])
        np.testing.assert_allclose(values, found.hrv[name], rtol=1e-3, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("kind", "least_gains_db"), [("bw", (1, 0)), ("ma", (4, 1)), ("em", (5, 1)), ("white", (4, 1))]
)
def test_the_denoiser_beats_the_band_pass_on_locked_patients(data, kind, least_gains_db):
    excerpts = noisy_excerpts.excerpts_of(data("mitdb"))
    noise = noisy_excerpts.unseen_noise(data("nstdb").parent, kind, excerpts)
    for db, least in zip(noisy_excerpts.LEVELS_DB, least_gains_db, strict=True):
        noisy = noisy_excerpts.with_noise(excerpts, noise, db)
        own, plain = (
            noisy_excerpts.mean_snr(f, excerpts, noisy) for f in (held_out_fusion, band_pass)
        )
        assert own >= plain + least


def test_it_keeps_r_and_st_of_their_clean_excerpts(data):
    excerpts = noisy_excerpts.excerpts_of(data("mitdb"))
    changes = [noisy_excerpts.changes(held_out_fusion, own) for own in excerpts]
    heights, levels = (np.sort([x.mean() for x in own]) for own in zip(*changes, strict=True))
    # One excerpt has bursts of muscle noise of its own, and their removal counts as a change.
    assert heights[-2] < 0.03 and heights[-1] < 0.07 and levels[-1] < 0.02


@pytest.mark.parametrize("kind", ["ma", "em", "white"])
def test_it_keeps_their_ectopic_beats_and_invents_neither_p_waves_nor_beats(data, kind):
    excerpts = noisy_excerpts.excerpts_of(data("mitdb"))
    noise = noisy_excerpts.unseen_noise(data("nstdb").parent, kind, excerpts)
    noisy = noisy_excerpts.with_noise(excerpts, noise, 6)
    likeness = noisy_excerpts.ectopic_likeness(held_out_fusion, excerpts, noisy)
    assert np.median(likeness) > 0.98 and np.quantile(likeness, 0.05) > 0.9
    with_p = noisy_excerpts.p_share(held_out_fusion, excerpts, noisy)
    assert with_p < (0.08 if kind == "white" else 0.05)
    own, plain = (
        sum(len(jaxecg.detect(f(x, 360), 360)) > 0 for x in noise)
        for f in (held_out_fusion, noisy_excerpts.high_pass)
    )
    assert own <= plain
