import json
import os
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from helpers import (
    FS,
    assert_same_beats,
    assert_same_results,
    cli,
    ecg,
    table,
    visible_files,
    write_database,
    write_record,
)

import jaxecg
from jaxecg.runs import opening


@pytest.fixture
def folder(tmp_path):
    write_database(tmp_path / "in")
    return tmp_path / "in"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_a_run_from_files_or_shards_gives_the_beats_of_detect(tmp_path, folder, out):
    assert "4 records packed" in cli("pack", folder, "-o", tmp_path / "shards").stdout
    assert "4 records analysed" in cli("run", tmp_path / "shards", "-o", out).stdout
    jaxecg.run(folder, tmp_path / "direct")
    beats, records = pd.read_parquet(out / "beats"), table(out, "records")
    pd.testing.assert_frame_equal(beats, pd.read_parquet(tmp_path / "direct" / "beats"))
    for row in records.itertuples():
        x = jaxecg.read(folder / row.record).signal
        r, own = jaxecg.detect(x, FS), beats[beats.record == row.record]
        np.testing.assert_allclose(own.precise_s, jaxecg.assess(x, FS).precise_s, atol=1e-6)
        assert (own.r.tolist(), own.time_s.tolist()) == (r.tolist(), (r / FS).tolist())
        assert (row.status, row.lead, row.fs, row.duration_s) == ("ok", "II", FS, 20)
        assert (row.beats, row.usable_share) == (len(r), 1)
        rr = np.diff(own.precise_s) * 1000
        expected = (60_000 / rr.mean(), rr.std(ddof=1), np.sqrt(np.mean(np.diff(rr) ** 2)))
        assert (row.heart_rate_bpm, row.sdnn_ms, row.rmssd_ms) == pytest.approx(expected)
    settings = json.loads(pq.read_metadata(next((out / "beats").iterdir())).metadata[b"jaxecg"])
    assert (settings["format_version"], settings["package_version"]) == (1, jaxecg.__version__)
    assert settings["parameters"]["detect"]["refractory_s"] == 0.2


def test_bad_records_become_rows(folder, out):
    os.truncate(folder / "r1.dat", 1000)
    (folder / "r2.dat").unlink()
    write_record(folder / "flat", np.zeros(5000))
    write_record(folder / "pressure", ecg(20).signal, names=["ABP"], units=["mmHg"])
    write_record(folder / "slow", ecg(20).signal, fs=1)
    assert "r1.dat holds only 500" in cli("run", folder, "-o", out, code=1).stderr
    records = table(out, "records").set_index("record")
    assert records.status.to_dict() == {
        **dict.fromkeys(["r0", "r3"], "ok"),
        **dict.fromkeys(["r1", "r2", "slow"], "error"),
        **dict.fromkeys(["flat", "pressure"], "no_ecg"),
    }
    assert "ABP in mmHg" in records.message["pressure"]
    assert set(table(out, "beats").record) == {"r0", "r3"}


def test_an_unforeseen_error_costs_one_record(folder, out, monkeypatch):
    def open_leads(source, *rest, real=opening.open_leads):
        assert source.id != "r2"
        return real(source, *rest)

    monkeypatch.setattr(opening, "open_leads", open_leads)
    summary = jaxecg.run(folder, out)
    assert (summary.done, list(summary.failed)) == (3, ["r2"])


def test_gaps_are_listed_and_left_out_of_the_rhythm(tmp_path, out):
    x = ecg(60).signal.copy()
    x[20 * FS : 30 * FS] = np.nan
    jaxecg.run(write_record(tmp_path / "gap", x), out)
    (span,), (row,) = (table(out, name).itertuples() for name in ("unusable", "records"))
    assert (span.start_s, span.stop_s) == pytest.approx((20, 30), abs=0.2)
    assert row.heart_rate_bpm == pytest.approx(70, abs=1) and row.sdnn_ms < 45


def test_waves_of_several_leads_and_denoised_shards(tmp_path, out):
    x = np.stack([ecg(20).signal, 0.5 * ecg(20, t=-0.3).signal], axis=1)
    path = write_record(tmp_path / "two", x)
    cli("run", path, "-o", out, "--waves", "--lead", "all", "--denoise", "wavelet_threshold")
    signal = jaxecg.read(path).signal
    expected, beats = jaxecg.delineate(signal, FS, unit="mV"), table(out, "beats")
    for name in expected:
        np.testing.assert_allclose(beats[name].astype(float), expected[name], atol=1e-3)
    assert pq.read_schema(next((out / "beats").iterdir())).field("p_on").type == "int64"
    assert table(out, "records").qt_ms[0] == np.nanmedian(expected["qt_ms"])
    second = table(out, "lead_waves").query("lead == 'V1'")
    np.testing.assert_array_equal(second.t_off.astype(float), expected.leads[1]["t_off"])
    clean = jaxecg.denoise(signal, FS, "wavelet_threshold")
    np.testing.assert_allclose(jaxecg.read(out / "denoised").signal, clean, atol=1e-4)


def test_only_new_changed_and_failed_records_are_done_again(tmp_path, folder, out):
    (folder / "r3.dat").rename(tmp_path / "kept.dat")
    shards = tmp_path / "shards"

    def both():
        summaries = jaxecg.pack(folder, shards), jaxecg.run(shards, out)
        (counts,) = {(s.done, s.skipped, len(s.failed)) for s in summaries}
        return counts

    assert both() == (3, 0, 1)
    (tmp_path / "kept.dat").rename(folder / "r3.dat")
    assert both() == (1, 3, 0)
    before = visible_files(out), visible_files(shards)
    assert both() == (0, 4, 0)
    assert (visible_files(out), visible_files(shards)) == before
    write_record(folder / "r1", ecg(30, rate_bpm=99).signal)
    write_record(folder / "new", ecg(20).signal)
    assert both() == (2, 3, 0)
    jaxecg.run(shards, tmp_path / "fresh")
    assert_same_results(out, tmp_path / "fresh")
    assert_same_beats(table(out, "beats").query("record == 'r1'").r, ecg(30, rate_bpm=99).r)


def test_other_settings_are_refused_and_foreign_files_are_kept(folder, out):
    jaxecg.run(folder, out)
    foreign = [out / "notes.txt", out / "beats" / "_mine.parquet", out / "records" / ".keep"]
    for path in foreign:
        path.write_text("mine")
    before = visible_files(out)
    refusal = cli("run", folder, "-o", out, "--lead", "0", code=2).stderr
    assert "lead was None and is now '0'" in refusal and "--overwrite" in refusal
    assert "holds results" in cli("pack", folder, "-o", out, "--overwrite", code=2).stderr
    assert visible_files(out) == before
    cli("run", folder / "r0", "-o", out, "--lead", "0", "--overwrite")
    assert table(out, "records").record.tolist() == ["r0"]
    assert [path.read_text() for path in foreign] == ["mine"] * 3


def test_two_inputs_with_one_id_are_both_named(tmp_path, folder, out):
    other = shutil.copytree(folder, tmp_path / "other")
    summary = jaxecg.run([folder, other / "r0.hea", folder], out)
    assert summary.done == 3
    assert f"{folder / 'r0.hea'} and {other / 'r0.hea'}" in summary.failed["r0"]
    before = table(out, "beats")
    assert str(folder / "r1.hea") in jaxecg.run(other / "r1", out).failed["r1"]
    pd.testing.assert_frame_equal(table(out, "beats"), before)


@pytest.mark.parametrize("first", [0, 1])
def test_parts_add_up_to_the_whole(tmp_path, folder, out, first):
    done = [jaxecg.run(folder, out, part=(first + k, 3)).done for k in range(3)]
    assert sum(done) == 4 > max(done)
    jaxecg.run(folder, tmp_path / "whole")
    assert_same_results(out, tmp_path / "whole")


def test_an_output_folder_inside_the_input_is_not_read(folder):
    for _ in range(2):
        jaxecg.run(folder, folder / "out", denoise="wavelet_threshold")
    assert len(table(folder / "out", "records")) == 4


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--device", "gpu"], 'pip install "jaxecg[cuda]"'),
        (["--part", "5/4"], "no part 5 of 4"),
        (["--waves", "--method", "morph"], "choose from fusion, dwt, kmeans"),
        (["nowhere"], "no such file"),
    ],
)
def test_a_wrong_command_says_what_to_do(folder, out, flags, message):
    assert message in cli("run", folder, "-o", out, *flags, code=2).stderr
    assert not list(out.rglob("*.parquet"))
