"""Labels, episodes and HRV reach the tables, the exports, the scores and the pictures."""

import json

import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import FS, cli, ecg, table, write_record

import jaxecg
from jaxecg.evaluation.labels import Labels
from jaxecg.evaluation.rhythm import score_rhythm
from jaxecg.io.results.annotations import labelled_annotations, rhythm_notes

HEARTS = {
    "runs": ecg(120, run_beats=5, pause_s=2.6, variability=0.02),
    "<i>af": ecg(60, rate_bpm=95, fibrillation=True),
    "plain": ecg(20),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rhythm")
    for name, made in HEARTS.items():
        write_record(folder / "in" / name / "r", made.signal)
        rhythms = np.full(len(made.r), "(AFIB" if "af" in name else "(N")
        labels = labelled_annotations(made.r, made.labels, rhythms, FS)
        (folder / "in" / name / "r.atr").write_bytes(labels)
    write_record(folder / "in" / "flat", np.zeros(3600))
    (folder / "in" / "broken.hea").write_text("?")
    cli("run", folder / "in", "-o", folder / "out", "--waves", "--hrv", "--hrv-window", 30, code=1)
    return folder


def test_analyse_has_the_tables_of_a_run(folder):
    record = jaxecg.read(folder / "in" / "runs" / "r")
    asked = {"waves": True, "hrv": True, "hrv_window_s": 30, "leads": "II", "unit": "mV"}
    found = jaxecg.analyse(record.signal, FS, **asked)
    for name in ("records", "beats", "episodes", "hrv"):
        written = pd.read_parquet(folder / "out" / name).query("record == 'runs/r'")
        about_files = ["source", "shard", "fingerprint", "lead_choice", "warnings"]
        written = written.drop(columns=["record", *about_files], errors="ignore")
        pd.testing.assert_frame_equal(
            getattr(found, name).to_pandas().drop(columns="record"),
            written.reset_index(drop=True),
            check_dtype=False,
            rtol=1e-3,
            atol=1e-4,
        )


def test_several_leads_have_a_table_by_lead():
    x = np.stack([ecg(20).signal] * 2, axis=1)
    found = jaxecg.analyse_batch([x, x], FS, waves=True, leads=["II", "V1"])
    rows = found.lead_waves.to_pandas().groupby(["record", "lead"]).size().to_dict()
    assert rows == {(k, lead): len(ecg(20).r) for k in (0, 1) for lead in ("II", "V1")}
    assert found.episodes is None and "label" not in found.beats.columns
    with pytest.raises(jaxecg.JaxEcgError, match="is 1 name for 2 leads"):
        jaxecg.analyse(x, FS, leads="II")


def test_records_without_beats_have_nulls(folder):
    records = table(folder / "out", "records").set_index("record")
    assert records.loc[["flat", "broken"], ["v_beats", "af_share"]].isna().all(axis=None)
    assert records.loc["runs/r", ["s_beats", "v_beats", "af_share"]].tolist() == [5, 5, 0]


def test_the_options_are_recorded_and_a_folder_does_not_mix_them(folder, tmp_path):
    plain = folder / "in" / "plain"
    jaxecg.run(plain, tmp_path)
    # A folder of a release without these options has just these settings, and so resumes.
    assert (
        not {"rhythm", "hrv", "hrv_window_s"}
        & json.loads((tmp_path / "jaxecg.json").read_text()).keys()
    )
    with pytest.raises(jaxecg.JaxEcgError, match="rhythm was False and is now True"):
        jaxecg.run(plain, tmp_path, rhythm=True)
    with pytest.raises(jaxecg.JaxEcgError, match=r"hrv_window_s was 30\.0 and is now 300"):
        jaxecg.run(folder / "in", folder / "out", waves=True, hrv=True)
    assert "add --hrv" in cli("run", plain, "-o", tmp_path, "--hrv-window", 60, code=2).stderr


def test_the_wfdb_export_has_labels_and_changes_of_rhythm(folder, tmp_path):
    cli("export", folder / "out", "-o", tmp_path, "--format", "wfdb")
    expected = {
        "runs": ["(N", "(IVR", "(N", "(SVTA", "(N"],
        "%3Ci%3Eaf": ["(AFIB"],
        "plain": ["(N"],
    }
    for (name, rhythms), made in zip(expected.items(), HEARTS.values(), strict=True):
        beats, waves = (wfdb.rdann(str(tmp_path / name / "r"), end) for end in ("qrs", "wave"))
        assert [note for note in beats.aux_note if note] == rhythms
        assert [s for s in beats.symbol if s != "+"] == made.labels.tolist()
        assert [s for s in waves.symbol if s.isupper()] == made.labels.tolist()


def test_fibrillation_goes_on_after_a_run_and_through_noise():
    confidence = np.array([1, 1, 1, 1, 1, 1, np.nan, 1, 1, 1])
    beats = {"r": np.arange(10), "precise_s": np.arange(10.0), "label_confidence": confidence}
    episodes = {
        "kind": np.array(["af", "v_run", "af"]),
        "start_s": np.array([1.0, 2, 7]),
        "beats": np.array([5, 3, 2]),
        "heart_rate_bpm": np.array([90, 150, 90]),
    }
    notes = " ".join(rhythm_notes(beats, episodes)).replace("(", "")
    assert notes == "N AFIB VT VT VT AFIB AFIB AFIB AFIB N"


def test_labels_are_scored_by_the_rules_of_ec57():
    true, given = "NLAAVVVF/Q+N", "NVSNVS-VVS-N"
    labels = Labels(np.arange(12) * 100, np.array(list(true)), 100, ((0, "(N"), (300, "(AFIB")))
    marks = [k for k, label in enumerate(given) if label != "-"]
    beats = {"r": np.array([*marks, 20]) * 100, "label": [*(given[k] for k in marks), "V"]}
    episodes = {"kind": np.array(["af", "af"]), "start_s": np.r_[2.0, 9], "stop_s": np.r_[5.0, 30]}
    score = score_rhythm(labels, 100, beats, episodes, (0, 25))
    counts = {k: [own[x] for x in ("tp", "fp", "fn")] for k, own in score.figures().items()}
    assert (counts["V"], counts["S"], counts["af"]) == ([1, 2, 2], [1, 1, 1], [18, 1, 4])


def test_ventricular_fibrillation_is_scored_by_the_second_and_tachycardia_not_at_all():
    rhythms = (0, "(N"), (10, "(VT"), (20, "(VFL"), (30, "(NOISE"), (40, "(N"), (70, "(ASYS")
    samples = np.array([0, 10, 20, 30, 40, 50, 60, 70])
    labels = Labels(samples, np.array(list("+++++[]+")), 1, rhythms)
    kinds, ends = np.array(["vf", "vf", "pause"]), np.array([[8.0, 35, 74], [26, 53, 80]])
    episodes = {"kind": kinds, "start_s": ends[0], "stop_s": ends[1]}
    figures = score_rhythm(labels, 1, {"r": samples[:0], "label": []}, episodes, (0, 80)).figures()
    assert [figures["vf"][k] for k in ("tp", "fn", "fp", "sp")] == [9, 11, 12, 70]
    assert [figures["pause"][k] for k in ("se", "fp")] == [60, None]


def test_flutter_and_pacing_have_their_notes():
    beats = {"r": np.arange(9), "precise_s": np.arange(9.0), "label_confidence": np.ones(9)}
    episodes = {
        "kind": np.array(["flutter", "paced", "af"]),
        "start_s": np.array([0.0, 3, 6]),
        "beats": np.array([2, 5, 3]),
    }
    assert " ".join(rhythm_notes(beats, episodes)) == "(AFL (AFL (N (P (P (P (AFIB (AFIB (AFIB"


def test_evaluate_scores_labels_and_fibrillation(folder):
    inputs = [folder / "in" / name for name in HEARTS]
    figures = json.loads(cli("evaluate", folder / "in", "--rhythm", "--json", code=1).stdout)
    pooled = figures["pooled"]["rhythm"]
    assert (pooled["V"]["tp"], pooled["V"]["f1"], pooled["S"]["f1"]) == (5, 100, 100)
    assert pooled["af"]["f1"] > 98 and 58 < pooled["af"]["tp"] < 60
    assert "fibrillation, s" in cli("evaluate", inputs[1], "--rhythm").stdout
    assert "rhythm" not in json.loads(cli("evaluate", inputs[2], "--json").stdout)["pooled"]


def test_the_labels_of_a_record_that_fails_count_as_missed(folder):
    done = cli("evaluate", folder / "in" / "runs", "--rhythm", "--lead", "V9", "--json", code=1)
    assert json.loads(done.stdout)["pooled"]["rhythm"]["V"]["fn"] == 5


def test_the_report_shows_ectopy_and_fibrillation(folder):
    cli("report", folder / "out", "-o", folder / "report.html")
    page = (folder / "report.html").read_text()
    for card in ("1</b>record with atrial fibrillation", "5</b>V beats", "1</b>pause<"):
        assert card in page
    assert "<li>&lt;i&gt;af/r <small>100%" in page and "<i>" not in page


def test_a_strip_shows_labels_and_fibrillation():
    made = HEARTS["runs"]
    (axes,) = jaxecg.plot(made.signal, FS, start=25, stop=40).axes
    inside = (made.r >= 25 * FS) & (made.r <= 40 * FS)
    assert [text.get_text() for text in axes.texts] == made.labels[inside].tolist()
    assert (
        "V" in made.labels[inside] and not jaxecg.plot(made.signal, FS, labels=False).axes[0].texts
    )
    legend = jaxecg.plot(HEARTS["<i>af"].signal, FS).axes[0].get_legend()
    assert "atrial fibrillation" in {text.get_text() for text in legend.texts}


def test_the_overview_shows_rate_episodes_and_unusable_time(folder, tmp_path):
    x = np.concatenate([HEARTS["runs"].signal, np.full(20 * FS, np.nan), HEARTS["<i>af"].signal])
    rate, _, lanes = jaxecg.plot(x, FS, overview=True).axes
    time, bpm = rate.lines[0].get_data()
    assert np.nanmedian(bpm[time < 120]) == pytest.approx(70, abs=2)
    assert np.isnan(bpm[(time > 122) & (time < 138)]).all()
    spans = {
        lane.get_label(): [path.get_extents().intervalx.tolist() for path in lane.get_paths()]
        for lane in lanes.collections
    }
    assert spans["unusable"] == [pytest.approx([120, 140], abs=2)]
    assert spans["atrial fibrillation"][-1] == pytest.approx([140, 200], abs=8)
    assert spans["V run"] == [pytest.approx([30.2, 32.7], abs=0.1)]
    assert spans["pause"] == [pytest.approx([58.8, 61.4], abs=0.1)]
    for name in ("runs/r", "flat"):
        cli("plot", folder / "in" / name, "-o", tmp_path / "a.png", "--overview")
