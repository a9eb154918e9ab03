"""The manual's worked examples run, print what their pages show, and give the known answers."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.pages import DOCS
from jaxecg.synthetic import database
from jaxecg.synthetic.patients import HOLTER_HZ, HOLTERS, holter_patient, resting_patient
from tools.examples import pictures, run_page, shown_output

NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?")
HOLTER, TWELVE_LEADS, OWN_FUNCTION = (
    DOCS / "examples" / f"{name}.md" for name in ("holter", "twelve-leads", "own-function")
)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


def as_shown(page):
    """Runs the page. Another processor may round differently, and so move a figure a little."""
    names, printed = run_page(page)
    for got, shown in zip(printed, shown_output(page), strict=True):
        assert NUMBER.sub("#", got).split() == NUMBER.sub("#", shown).split(), "run make examples"
        for figure, expected in zip(NUMBER.findall(got), NUMBER.findall(shown), strict=True):
            last_digit = 10.0 ** -len(expected.partition(".")[2])
            assert float(figure) == pytest.approx(float(expected), rel=0.02, abs=1.01 * last_digit)
    assert pictures(page) and all(Path(name).stat().st_size > 10_000 for name in pictures(page))
    return names


def test_holter_records():
    database.write_holters(Path("jaxecg-demo/holter"))
    names = as_shown(HOLTER)
    table = pd.read_csv("holter.csv", index_col="record")
    assert list(table.pauses) == [0, 0, 1, 2] and list(table.v_runs) == [0, 1, 1, 0]
    for name in HOLTERS:
        made, fibrillation = holter_patient(name)
        hours = np.isfinite(made.signal[:, 0]).mean()
        for label, column in (("S", "s_beats"), ("V", "v_beats")):
            true = (made.labels == label).sum() / hours
            assert table[column][name] / hours == pytest.approx(true, rel=0.05, abs=6)
        af_hours = np.diff(made.r)[fibrillation[1:]].sum() / HOLTER_HZ / 3600
        assert table.af_share[name] == pytest.approx(af_hours / hours, abs=0.01)
    made, _ = holter_patient("holter1")
    windows = np.split(made.r, made.r.searchsorted(np.arange(300, 3600, 300) * HOLTER_HZ))
    rmssd_ms = [np.sqrt(np.mean(np.diff(r, 2) ** 2)) * 1000 / HOLTER_HZ for r in windows]
    hrv = names["read"]("hrv").loc["holter1"]
    assert hrv.rmssd_ms[hrv.event.isna()].median() == pytest.approx(np.median(rmssd_ms), rel=0.02)
    times_s = made.r / HOLTER_HZ
    for row in names["by_event"].loc["holter1"].itertuples():
        rr_s = np.diff(times_s[(times_s >= row.start_s) & (times_s < row.stop_s)])
        assert row.rmssd_ms == pytest.approx(1000 * np.sqrt(np.mean(np.diff(rr_s) ** 2)), rel=0.02)


def test_a_holter_that_fails_gets_no_figures():
    database.write_holters(folder := Path("jaxecg-demo/holter"))
    for name in ("holter2", "holter3", "holter4"):
        (folder / f"{name}.dat").write_bytes(b"")
    table = run_page(HOLTER, blocks=2)[0]["table"]
    figures = table.select_dtypes("number").drop(columns="beats")
    assert {"min_heart_rate_bpm", "v_beats", "pauses", "af_share", "rmssd_ms"} <= set(figures)
    assert figures.loc["holter1"].notna().all() and len(table) == 4
    assert figures.drop("holter1").isna().all(axis=None)


def test_twelve_lead_archive():
    count = database.write_resting_ecgs(folder := Path("jaxecg-demo/resting"))
    as_shown(TWELVE_LEADS)
    rows = pd.read_csv("resting.csv", index_col="record")
    hearts = [resting_patient(number)[1] for number in range(count)]
    np.testing.assert_allclose(rows.qrs_ms, [1000 * heart.qrs_s for heart in hearts], atol=10)
    assert list(rows.pr_ms.isna()) == [heart.fibrillation for heart in hearts]

    shutil.rmtree("resting-shards")
    shutil.rmtree("resting-results")
    (folder / "ecg35.dat").write_bytes(b"")
    rows = run_page(TWELVE_LEADS, blocks=4)[0]["rows"]
    assert len(rows) == count and "truncated" in rows.message["ecg35"]
    assert np.isnan(rows.qrs_ms["ecg35"])


def test_own_function():
    count = database.write_resting_ecgs(Path("jaxecg-demo/resting"))
    beats = as_shown(OWN_FUNCTION)["beats"]
    made = {f"ecg{number:02d}": resting_patient(number)[0] for number in range(count)}
    own = [(made[row.record], row.r) for row in beats.itertuples()]
    ventricular = np.array([x.labels[abs(x.r - r).argmin()] == "V" for x, r in own])
    assert ventricular[beats.residual_mv.to_numpy().argsort()[-(ventricular.sum() // 2) :]].all()
    heights = [np.ptp(x.signal[r - 50 : r + 50, 1]) for x, r in own]
    np.testing.assert_allclose(beats.pp_mv, heights, atol=0.01)
