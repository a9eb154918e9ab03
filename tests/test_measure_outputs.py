"""`run --measure`, its files, and the pictures of twelve leads."""

import numpy as np
import pandas as pd
import pytest
from helpers import FS, cli, table, write_record

import jaxecg
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.synthetic.ecg import Heart
from jaxecg.synthetic.twelve_leads import twelve_leads

EIGHT = [0, 1, *range(6, 12)]
EIGHT_NAMES = ["D1", "D2", "C1", "C2", "C3", "C4", "C5", "C6"]
SIGNAL = twelve_leads(10, FS).signal


@pytest.fixture
def archive(tmp_path):
    folder = tmp_path / "in"
    write_record(folder / "twelve", SIGNAL, names=[name.lower() for name in STANDARD_LEADS])
    write_record(folder / "eight", SIGNAL[:, EIGHT], names=EIGHT_NAMES)
    write_record(folder / "empty", 0 * SIGNAL, names=list(STANDARD_LEADS))
    (folder / "broken.hea").write_text("broken 1 360 3600\nbroken.dat 16 200 16 0 0 0 0 II\n")
    return folder


def median_beat(out, record):
    for shard in (out / "median_beats").iterdir():
        if record in cli("info", shard, "--json").stdout:
            return jaxecg.read(shard, record=record)
    return None


def test_a_run_writes_what_analyse_gives(tmp_path, archive):
    out = tmp_path / "out"
    cli("pack", archive, "-o", tmp_path / "shards", code=1)
    cli("run", tmp_path / "shards", "-o", out, "--measure", code=1)
    rows = table(out, "measurements").set_index("record")
    assert rows.index.tolist() == ["eight", "empty", "twelve"]
    assert np.isnan(rows.qrs_ms["empty"]) and "looks like an ECG" in rows.message["empty"]
    leads = pd.read_parquet(out / "lead_measurements")
    assert leads.groupby("record").lead.agg(tuple).to_dict() == dict.fromkeys(
        ["eight", "twelve"], STANDARD_LEADS
    )
    for name in ("eight", "twelve"):
        record = jaxecg.read(archive / name)
        found = jaxecg.analyse_batch(
            [record.signal], FS, measure=True, leads=record.leads, unit="mV"
        )
        for column in ("pr_ms", "qrs_ms", "qt_ms", "qrs_axis_deg", "beats"):
            assert rows[column][name] == pytest.approx(found.measurements[column][0], abs=0.01)
        stored = median_beat(out, name)
        assert (stored.leads, stored.units, stored.fs) == (list(STANDARD_LEADS), ["mV"] * 12, FS)
        np.testing.assert_allclose(stored.signal, found.median_beats[0].signal, atol=1e-4)

    (batch,) = jaxecg.batches(out / "median_beats", fs=FS, leads=["II", "V5"], seconds=1, size=2)
    assert sorted(batch.ids) == ["eight", "twelve"]
    cli("export", out, "-o", tmp_path / "csv")
    assert len(pd.read_csv(tmp_path / "csv" / "lead_measurements.csv")) == 24
    cli("report", out, "-o", tmp_path / "report.html")
    assert "QRS axis" in (tmp_path / "report.html").read_text()


def test_a_changed_record_is_measured_again(tmp_path, archive):
    out = tmp_path / "out"
    jaxecg.run(archive, out, measure=True)
    before, kept = table(out, "measurements").set_index("record"), median_beat(out, "eight")
    wide = twelve_leads(9, FS, Heart(qrs_s=0.14)).signal
    write_record(archive / "twelve", wide, names=list(STANDARD_LEADS))
    summary = jaxecg.run(archive, out, measure=True)
    after = table(out, "measurements").set_index("record")
    assert (summary.done, summary.skipped, len(after)) == (1, 2, 3)
    assert after.qrs_ms["twelve"] > before.qrs_ms["twelve"] + 30
    np.testing.assert_array_equal(median_beat(out, "eight").signal, kept.signal)
    assert len(pd.read_parquet(out / "lead_measurements")) == 24
    with pytest.raises(jaxecg.JaxEcgError, match="measure was True and is now False"):
        jaxecg.run(archive, out, lead="all")


def test_a_part_without_any_median_beat_still_opens(tmp_path, archive):
    jaxecg.run(archive / "empty", tmp_path / "out", measure=True)
    assert median_beat(tmp_path / "out", "empty") is None
    assert len(pd.read_parquet(tmp_path / "out" / "lead_measurements")) == 0


def test_the_sheet_has_each_lead_in_its_place():
    x = SIGNAL[:, EIGHT].copy()
    x[:, -1] = 0
    figure = jaxecg.plot(1000 * x, FS, sheet=True, leads=EIGHT_NAMES, unit="uV")
    (axes,) = figure.axes
    places = {}
    for text in axes.texts:
        time, height = text.get_position()
        places.setdefault(text.get_text(), (int(time // 2.5), round((1 - height) / 3)))
    assert [places[k] for k in ("I", "aVF (derived)", "V2", "V6 (flat)")] == [
        (0, 0), (1, 2), (2, 1), (3, 2),
    ]  # fmt: skip
    waveforms = [line.get_ydata() for line in axes.lines if len(line.get_ydata()) > FS]
    avf = SIGNAL[round(2.5 * FS) : 5 * FS, 5]
    np.testing.assert_allclose(waveforms[5], avf - np.median(avf) - 6, atol=1e-5)
    assert len(waveforms[-1]) == len(x) and "QRS axis 4" in figure.get_suptitle()
    with pytest.raises(jaxecg.JaxEcgError, match="standard names"):
        jaxecg.plot(x, FS, sheet=True)


def test_the_median_beats_show_the_measured_bounds(tmp_path, archive):
    record = jaxecg.read(archive / "twelve")
    figure = jaxecg.plot(record, median_beats=True)
    row = jaxecg.analyse(record.signal, FS, measure=True, leads=record.leads).measurements
    assert [axes.get_title("left") for axes in figure.axes] == list(STANDARD_LEADS)
    bounds = [line.get_xdata()[0] + row["r_s"][0] for line in figure.axes[7].lines[1:]]
    names = ("p_on_s", "p_off_s", "qrs_on_s", "qrs_off_s", "t_off_s")
    assert bounds == pytest.approx([row[name][0] for name in names], abs=1e-4)
    cli("plot", archive / "twelve", "-o", tmp_path / "both.png", "--sheet", "--median-beats")
    assert (tmp_path / "both.png").stat().st_size > 50_000
    failed = cli("plot", archive / "empty", "-o", tmp_path / "x.png", "--median-beats", code=2)
    assert "no median beat" in failed.output
