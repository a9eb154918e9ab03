"""The manual's recipes run, print what their page shows, and give the known answers."""

import re
import shlex
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli

from jaxecg.synthetic import database, patients
from jaxecg.synthetic.patients import HOLTER_HZ, HOLTERS, resting_patient
from tools.recipes import recipe, section

NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?")
holter_patient = cache(patients.holter_patient)


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    folder = tmp_path_factory.mktemp("jaxecg-demo")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(database, "holter_patient", holter_patient)
        database.write_holters(folder / "holter")
    database.write_resting_ecgs(folder / "resting")
    return folder


@pytest.fixture(autouse=True)
def beside_the_demo_s_records(records, tmp_path, monkeypatch):
    shutil.copytree(records, tmp_path / "jaxecg-demo")
    monkeypatch.chdir(tmp_path)


def as_shown(title):
    """Runs the recipe. Another processor may round differently, and so move a figure a little."""
    (names, printed), shown = recipe(title).run(), recipe(title).shown
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), "run make recipes"
    for figure, expected in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        last_digit = 10.0 ** -len(expected.partition(".")[2])
        assert float(figure) == pytest.approx(float(expected), rel=0.02, abs=1.01 * last_digit)
    return names


def true_labels(*names):
    return np.concatenate([holter_patient(name)[0].labels for name in names])


def test_pvc_burden():
    names = as_shown("PVC burden")
    table = names["records"].sort_index()
    for patient, own in {"A": ("holter1", "holter2"), "B": ("holter3", "holter4")}.items():
        true = 100 * np.mean(true_labels(*own) == "V")
        assert names["burden"][patient] == pytest.approx(true, rel=0.05)
    assert list(table.pauses) == [0, 0, 1, 2] and list(table.v_runs) == [0, 1, 1, 0]
    for name in HOLTERS:
        made, fibrillation = holter_patient(name)
        hours = np.isfinite(made.signal[:, 0]).mean()
        for label, column in (("S", "s_beats"), ("V", "v_beats")):
            true = (made.labels == label).sum() / hours
            assert table[column][name] / hours == pytest.approx(true, rel=0.05, abs=6)
        af_hours = np.diff(made.r)[fibrillation[1:]].sum() / HOLTER_HZ / 3600
        assert table.af_share[name] == pytest.approx(af_hours / hours, abs=0.01)


def test_a_holter_that_fails_gets_no_figures_and_its_patient_no_burden():
    for name in ("holter2", "holter3", "holter4"):
        Path(f"jaxecg-demo/holter/{name}.dat").write_bytes(b"")
    assert list(recipe("PVC burden").run()[0]["burden"].index) == ["A"]
    table = pd.read_parquet("holters/records").set_index("record")
    figures = table[["min_heart_rate_bpm", "v_beats", "pauses", "af_share", "rmssd_ms"]]
    assert figures.loc["holter1"].notna().all() and len(table) == 4
    assert table.select_dtypes("number").drop("holter1").drop(columns="beats").isna().all(axis=None)


def test_hrv_for_each_condition():
    by_event = as_shown("HRV for each")["hrv"].loc["holter1"]
    times_s = holter_patient("holter1")[0].r / HOLTER_HZ

    def true_rmssd_ms(row):
        inside = times_s[(times_s >= row.start_s) & (times_s < row.stop_s)]
        return 1000 * np.sqrt(np.mean(np.diff(inside, 2) ** 2))

    assert list(by_event.index) == ["awake", "asleep"]
    for row in by_event.itertuples():
        assert row.rmssd_ms == pytest.approx(true_rmssd_ms(row), rel=0.02)
    windows = pd.read_parquet("conditions/hrv").query("record == 'holter1' and event.isna()")
    true = np.median([true_rmssd_ms(row) for row in windows.itertuples()])
    assert len(windows) == 12 and windows.rmssd_ms.median() == pytest.approx(true, rel=0.02)


def test_correcting_beats():
    names = as_shown("Correcting")
    assert (names["summary"].done, names["summary"].skipped) == (1, 3)
    assert (true_labels("holter4") == "S").sum() > 20 and names["records"].s_beats["holter4"] == 0


def test_a_wide_table():
    as_shown("A wide table")
    rows = pd.read_csv("ecgs.csv", index_col="record")
    hearts = [resting_patient(number)[1] for number in range(36)]
    np.testing.assert_allclose(rows.qrs_ms, [1000 * heart.qrs_s for heart in hearts], atol=10)
    assert list(rows.pr_ms.isna()) == [heart.fibrillation for heart in hearts]

    Path("jaxecg-demo/resting/ecg35.dat").write_bytes(b"")
    rows = recipe("A wide table").run()[0]["rows"]
    assert len(rows) == 36 and "truncated" in rows.message["ecg35"]
    assert np.isnan(rows.qrs_ms["ecg35"])


def test_a_feature_and_a_network():
    names = as_shown("A feature")
    beats = names["beats"].dropna(subset="pp_mv")
    leads = {f"ecg{number:02d}": resting_patient(number)[0].signal[:, 1] for number in range(36)}
    excerpts = np.stack([leads[x.record][x.r - 50 : x.r + 50] for x in beats.itertuples()])
    assert len(beats) > 450
    np.testing.assert_allclose(beats.pp_mv, np.ptp(excerpts, axis=1), atol=0.01)
    expected = np.tanh(excerpts @ np.asarray(names["weights"]))
    np.testing.assert_allclose(np.stack(beats.embedding), expected, atol=0.01)


def test_a_training_set():
    as_shown("A training set")
    saved = np.load("train.npz")
    true = [(true_labels(*HOLTERS) == label).sum() for label in "NSV"]
    np.testing.assert_allclose(np.bincount(saved["y"]), true, atol=10)
    normal = saved["x"][saved["y"] == 0, :, 0]
    assert normal.shape[1] == 150 and abs(normal.mean(axis=0).argmax() - 75) <= 1


def test_a_slurm_job():
    (script,) = re.findall(r"(?s)```sh\n(.*?)```", section("A SLURM job"))
    first, last = map(int, re.search(r"#SBATCH --array=(\d+)-(\d+)", script).groups())
    for task in range(first, last + 1):
        cli(*shlex.split(script.replace("$SLURM_ARRAY_TASK_ID", str(task)), comments=True)[1:])
    assert sorted(pd.read_parquet("cohort/records").record) == list(HOLTERS)
    assert len(pd.read_parquet("cohort/hrv")) == 4 * 12
