"""One row for each ECG, and the report's account of those that are not fit to measure."""

import json

import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import FS, cli, table, write_record

import jaxecg
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.stages.measure.columns import QUALITY
from jaxecg.synthetic.ecg import Heart
from jaxecg.synthetic.twelve_leads import twelve_leads
from training.electrode_examples import with_limbs_exchanged

SIGNAL, NAMES = twelve_leads(10, FS).signal, list(STANDARD_LEADS)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    clipped = SIGNAL.copy()
    clipped[:, 10] = clipped[:, 10].clip(max=0.8)
    signals = {"sound": SIGNAL, "clipped": clipped, "arms": with_limbs_exchanged(SIGNAL, "LA-RA")}
    signals |= {"af": twelve_leads(10, FS, Heart(fibrillation=True)).signal, "empty": 0 * SIGNAL}
    for name, x in signals.items():
        write_record(folder / "in" / name, x, names=NAMES, comments=["=1+1", "Age: 61"])
    write_record(folder / "in" / "holter", SIGNAL[:, [1, 6]], names=["MLII", "V1"])
    (folder / "in" / "broken.hea").write_text(
        "broken 1 360 3600\nbroken.dat 16 200 16 0 0 0 0 II\n"
    )
    jaxecg.run(folder / "in", folder / "out", measure=True, rhythm=True, metadata=True)
    return folder / "out"


def test_it_equals_a_join_and_a_pivot(results):
    rows = jaxecg.wide_table(results).set_index("record")
    assert sorted(rows.index) == table(results, "records").record.tolist() and len(rows) == 7
    measured = table(results, "measurements").set_index("record")
    for name in ("qt_ms", "qrs_axis_deg", "acceptable", "reason", "message"):
        pd.testing.assert_series_equal(rows[name][measured.index], measured[name])
    heights = pd.read_parquet(results / "lead_measurements").pivot(index="record", columns="lead")
    for lead in (*NAMES, "MLII"):
        own = rows[f"r_mv_{lead}"][heights.index]
        pd.testing.assert_series_equal(own, heights.r_mv[lead], check_names=False)
    assert (rows.swapped["arms"], rows.status_V5["clipped"]) == ("LA-RA", "clipped")
    assert (rows.episodes["af"], rows.episodes["sound"], rows.age_years["af"]) == ("af", "", 61)
    assert rows.beats["af"] > rows.beats_in_median["af"] > 3
    assert rows.index[rows.acceptable].tolist() == ["af", "holter", "sound"]
    assert rows.status["broken"] == "error" and "broken.dat" in rows.reason["broken"]


def test_export_writes_the_same(results, tmp_path):
    rows = jaxecg.wide_table(results)
    cli("export", results, "--wide", "-o", tmp_path / "all.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "all.parquet"), rows)
    cli("export", results, "--wide", "-o", tmp_path)
    text = pd.read_csv(tmp_path / "wide.csv")
    pd.testing.assert_frame_equal(
        text[["record", "acceptable", "qt_ms"]], rows[["record", "acceptable", "qt_ms"]]
    )
    assert list(text) == list(rows) and text.comments[0].startswith("'=1+1")
    assert "--overwrite" in cli("export", results, "--wide", "-o", tmp_path, code=2).output
    cli("export", results, "--wide", "--format", "wfdb", "-o", tmp_path / "other", code=2)


def test_arrays_give_it_too_and_no_column_hides_another():
    x = SIGNAL[:, [1, 6]]
    found = jaxecg.analyse_batch(
        [x, 0 * x], FS, measure=True, waves=True, leads=["ECG"] * 2, unit="mV"
    )
    rows = jaxecg.wide_table(found)
    assert rows.record.tolist() == [0, 1] and rows.acceptable.tolist() == [True, False]
    assert [rows.r_mv_ECG[0], rows["r_mv_ECG.2"][0]] == found.lead_measurements["r_mv"].tolist()
    assert (rows.qt_ms[0], rows.records_qt_ms[0]) == (
        found.measurements["qt_ms"][0],
        found.records["qt_ms"][0],
    )
    assert "qt_ms" not in jaxecg.wide_table(jaxecg.analyse(x, FS))
    assert jaxecg.wide_table(jaxecg.analyse_batch([], FS, measure=True)).empty


def test_the_report_counts_each_cause_and_shows_it(results, tmp_path):
    cli("report", results, "-o", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text().partition("Fit to measure")[2]
    page = page.partition("Median beats")[0]
    assert "<b>3</b>acceptable" in page and "<b>3</b>not acceptable" in page
    for cause, example in (("a lead is clipped", "clipped V5"), ("seem to be exchanged", "arms")):
        assert f"{cause}<td>{example}" in page
    assert page.count("<figure>") == 3 and "<small>V5</small><svg" in page


def test_results_from_before_the_checks_still_open(tmp_path):
    write_record(tmp_path / "in" / "old", SIGNAL, names=NAMES)
    jaxecg.run(tmp_path / "in", out := tmp_path / "out", measure=True)
    settings = json.loads((out / "jaxecg.json").read_text())
    (out / "jaxecg.json").write_text(json.dumps(settings | {"tables_revision": 4}))
    for path in (out / "measurements").iterdir():
        pq.write_table(pq.read_table(path).drop_columns(list(QUALITY)), path)
    rows = jaxecg.wide_table(out)
    assert "acceptable" not in rows and rows.qt_ms[0] > 300
    cli("export", out, "-o", tmp_path / "csv")
    cli("report", out, "-o", tmp_path / "report.html")
    with pytest.raises(jaxecg.JaxEcgError, match="another release"):
        jaxecg.run(tmp_path / "in", out, measure=True)
