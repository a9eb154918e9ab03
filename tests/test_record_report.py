"""One record's report, and plots from a results folder."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import FS, cli, ecg, eventful, table, write_record
from test_viz import MARKUP, Page, marked

import jaxecg
from jaxecg.engine.stream import Stream
from jaxecg.viz.paper import EPISODES


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, out = tmp_path_factory.mktemp("in"), tmp_path_factory.mktemp("out")
    write_record(folder / "a", eventful(), comments=["Age: 64", f"Device: {MARKUP}"])
    write_record(folder / "flat", np.zeros(20 * FS))
    write_record(folder / "short", ecg(10).signal)
    (folder / "bad.edf").write_bytes(b"0")
    events = pd.DataFrame([{"record": "a", "event": MARKUP, "start_s": 0, "stop_s": 200}])
    asked = {"waves": True, "measure": True, "metadata": True, "events": events}
    assert list(jaxecg.run(folder, out, **asked).failed) == ["bad"]
    return folder, out


@pytest.fixture(autouse=True)
def without_analysing(results, monkeypatch):
    monkeypatch.delattr(Stream, "__enter__")


def report(out, record, path):
    cli("report", out, "--record", record, "-o", path)
    return Page(path.read_text("utf-8"))


def test_the_report_has_the_summary_the_shapes_and_a_strip_for_each_finding(results, tmp_path):
    _, out = results
    page, row = report(out, "a", tmp_path / "a.html"), table(out, "records").iloc[0]
    assert f"{row.v_beats:.0f}V beats" in page.text and "64 years" in page.text
    assert f"Highest heart rate: {row.max_heart_rate_bpm:.0f} a minute" in page.text
    shapes, kinds = table(out, "shapes"), set(table(out, "episodes").kind)
    assert len(shapes) > 2 and kinds >= {"af", "pause"}
    for shape in shapes.itertuples():
        assert f"{shape.shape}: {shape.label} {shape.beats} beat" in page.text
    strips = page.text.partition("Strips")[2].lower()
    assert {kind for kind, (name, _) in EPISODES.items() if name.lower() in strips} == kinds
    assert page.tags.count("svg") == 1 + 2 * (len(shapes) + 2 + len(kinds))
    assert page.text.count(MARKUP) == 2 and not {"img", "script"} & set(page.tags)


def test_records_with_little_or_nothing_to_show(results, tmp_path):
    _, out = results
    assert "looks like an ECG" in report(out, "flat", tmp_path / "a.html").text
    assert "Shapes" not in report(out, "short", tmp_path / "a.html").text
    for record, message in (("bad", "has no results to show"), ("b", "but no 'b'; choose one of")):
        assert message in cli("report", out, "--record", record, code=2).stderr


def test_plots_show_what_the_tables_hold(results, tmp_path):
    _, out = results
    beats = table(out, "beats").query("record == 'a' and 30 <= time_s <= 40")
    figure = jaxecg.plot(out, record="a", start=30)
    assert marked(figure, "beat") == beats.time_s.tolist() and len(figure.axes) == 2
    assert [own.get_text() for own in figure.axes[0].texts] == beats.label.tolist()
    lead = table(out, "lead_waves").query("record == 'a' and lead == 'V1' and time_s > 31").iloc[0]
    (qrs,) = (line.get_ydata() for line in figure.axes[1].lines if line.get_label() == "QRS")
    assert np.isfinite(qrs[[int(lead.qrs_on) - 30 * FS + k for k in (-1, 0)]]).tolist() == [
        False,
        True,
    ]
    for flag in ("--overview", "--sheet", "--median-beats"):
        cli("plot", out, "--record", "a", flag, "-o", tmp_path / f"{flag}.png")
        assert (tmp_path / f"{flag}.png").stat().st_size > 10_000
    for flags, message in (
        ((), "choose one of"),
        (("--record", "a", "--lead", "V1"), "leave out --lead"),
        (("--record", "a", "--stages"), "name the recording"),
    ):
        assert message in cli("plot", out, *flags, "-o", tmp_path / "a.png", code=2).stderr


def test_without_its_input_only_the_signal_is_missing(results, tmp_path):
    folder, out = results
    shutil.move(folder, tmp_path / "moved")
    try:
        page = report(out, "a", tmp_path / "a.html")
        assert "has moved" in page.text and "1: N" in page.text and page.tags.count("svg") == 1
        assert len(jaxecg.plot(out, record="a", overview=True).axes) == 3
        with pytest.raises(jaxecg.JaxEcgError, match="has moved"):
            jaxecg.plot(out, record="a")
    finally:
        shutil.move(tmp_path / "moved", folder)


def test_the_oldest_results_have_a_report_too(request, tmp_path):
    out = request.path.parent / "fixtures" / "format1" / "results"
    assert "mean rate" in report(out, "a", tmp_path / "a.html").text
    with pytest.raises(jaxecg.JaxEcgError, match="needs a run with --rhythm"):
        jaxecg.plot(out, record="a", overview=True)
