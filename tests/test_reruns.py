"""What a repeated command keeps, replaces and removes, case by case."""

import os
import shutil
import zipfile
from itertools import product

import files
import numpy as np
import pytest
from helpers import (
    FS,
    assert_same_results,
    bound_by_permissions,
    cli,
    ecg,
    table,
    visible_files,
    write_database,
    write_record,
)

import jaxecg
from jaxecg.io.discover import discover
from jaxecg.io.source import Hints
from jaxecg.runs import plan
from jaxecg.runs.job import Job
from jaxecg.stages import kinds_for, stages_for

COMMANDS = pytest.mark.parametrize("command", [jaxecg.run, jaxecg.pack], ids=["run", "pack"])


@pytest.fixture
def folder(tmp_path):
    write_database(tmp_path / "in", 2)
    write_record(tmp_path / "in" / "ward" / "r0", -files.SIGNAL)
    return tmp_path / "in"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def ids(out):
    if (out / "records").exists():
        return table(out, "records").record.tolist()
    return sorted(source.id for source in discover([out], Hints()))


def save(path, records, **more):
    np.savez(path, ecg=[ecg(20, rate_bpm=60 + k).signal for k in range(records)], fs=FS, **more)


@COMMANDS
@pytest.mark.parametrize("name", ["r0.hea", "r0.dat", "a.edf", "b.csv", "set.npz"])
def test_a_locked_input_keeps_its_rows_with_a_warning(folder, out, command, name):
    (
        files.write_edf(folder / "a.edf"),
        files.write_csv(folder / "b.csv"),
        save(folder / "set.npz", 2),
    )
    done, before = command(folder, out).done, visible_files(out)
    (folder / name).chmod(0)
    with bound_by_permissions():
        summary = command(folder, out)
        assert (summary.done, summary.skipped, summary.failed) == (0, done, {})
        assert {x.partition("/")[0] for x in summary.warnings} == {name.partition(".")[0]}
        assert all("Permission denied" in text for text in summary.warnings.values())
        os.utime(folder / name, (1, 1))
        (message,) = command(folder, out).failed.values()
    assert "earlier rows are kept, and may be out of date" in message
    assert visible_files(out) == before


def test_a_locked_shard_is_not_called_corrupt(folder, tmp_path, out):
    jaxecg.pack(folder, shards := tmp_path / "shards")
    jaxecg.run(shards, out)
    before = visible_files(out), visible_files(shards)
    next(shards.glob("*.h5")).chmod(0)
    with bound_by_permissions():
        said = cli("run", shards, "-o", out, "--prune", code=1).stderr
        said += cli("pack", folder, "-o", shards, code=2).stderr
    assert said.count("Permission denied") == 2 and "corrupt" not in said
    assert (visible_files(out), visible_files(shards)) == before


@COMMANDS
def test_a_gone_input_keeps_its_rows_until_it_is_pruned(folder, out, command):
    command(folder, out)
    (folder / "r1.hea").unlink(), (folder / "r1.dat").unlink()
    assert "--prune removes them" in command(folder, out).warnings["r1"]
    assert not command(folder / "r0", out).warnings and "r1" in ids(out)
    assert "1 removed" in cli(command.__name__, folder, "-o", out, "--prune").stdout
    assert ids(out) == ["r0", "ward/r0"]


def test_nothing_is_pruned_that_may_lie_in_a_locked_input(folder, out):
    jaxecg.run(folder, out)
    (folder / "ward").rename(folder / "station").chmod(0)
    with bound_by_permissions():
        summary = jaxecg.run(folder, out, prune=True)
    assert "not pruned" in summary.warnings["ward/r0"] and "ward/r0" in ids(out)
    (folder / "station").chmod(0o700)
    jaxecg.run(folder, out, prune=True)
    assert ids(out) == ["r0", "r1", "station/r0"]


def test_packing_at_another_rate_changes_the_results(tmp_path, out):
    np.save(path := tmp_path / "x.npy", files.SIGNAL)
    for fs, done in ((250, 1), (360, 1), (360, 0)):
        jaxecg.pack(path, tmp_path / "shards", fs=fs, overwrite=True)
        assert jaxecg.run(tmp_path / "shards", out).done == done
        assert table(out, "records").fs.tolist() == [fs]


def test_a_shards_fingerprint_follows_its_samples_and_nothing_else(tmp_path, monkeypatch):
    def packed(sign, *others):
        np.save(path := tmp_path / "x.npy", sign * files.SIGNAL)
        os.utime(path, (1, 1))
        shutil.rmtree(tmp_path / "shards", ignore_errors=True)
        jaxecg.pack([*others, path], tmp_path / "shards", fs=FS)
        return discover([tmp_path / "shards"], Hints())[-1].fingerprint

    assert packed(1) == packed(1, files.write_edf(tmp_path / "a.edf")) != packed(-1)


def test_signals_that_a_run_wrote_anew_are_analysed_anew(folder, tmp_path, out):
    for lead in ("II", "0"):
        jaxecg.run(folder, out, denoise="wavelet_threshold", lead=lead, overwrite=True)
        assert [jaxecg.run(out / "denoised", tmp_path / "second").done for _ in "12"] == [3, 0]


@pytest.mark.parametrize("left", [4, 1])
def test_an_array_that_shrinks_loses_its_other_records(tmp_path, out, monkeypatch, left):
    monkeypatch.setattr(plan, "_MOST_RECORDS", 2)
    for records in (9, left):
        save(path := tmp_path / "set.npz", records)
        summaries = [
            jaxecg.run(path, out),
            jaxecg.pack(path, tmp_path / "shards"),
            jaxecg.run(tmp_path / "shards", tmp_path / "second"),
        ]
    expected = [f"set/{k}" for k in range(4)] if left > 1 else ["set"]
    assert ids(out) == ids(tmp_path / "shards") == ids(tmp_path / "second") == expected
    assert {own.removed for own in summaries} == {5 if left > 1 else 9}


def test_shards_of_one_array_may_be_run_one_by_one(tmp_path, out, monkeypatch):
    monkeypatch.setattr(plan, "_MOST_RECORDS", 2)
    save(tmp_path / "set.npz", 5)
    jaxecg.pack(tmp_path / "set.npz", tmp_path / "shards")
    for shard in (tmp_path / "shards").glob("*.h5"):
        jaxecg.run(shard, out)
    assert ids(out) == [f"set/{k}" for k in range(5)]


@COMMANDS
def test_a_file_that_becomes_part_of_a_record_or_takes_another_id_is_there_once(
    folder, out, command
):
    with zipfile.ZipFile(folder / "x.zip", "w") as archive:
        archive.write(files.write_edf(folder / "a.rec"), "a.edf")
    assert command(folder, out).done == 5
    (folder / "whole.hea").write_text("whole/2 1 360\nr0 7200\nr1 7200\n")
    files.write_csv(folder / "a.csv")
    zipfile.ZipFile(folder / "x.zip", "w").close()
    assert not command(folder, out).failed
    assert ids(out) == ["a", "a.rec", "ward/r0", "whole"]


@COMMANDS
@pytest.mark.parametrize(
    "calls", [[["", "ward"]], [["ward", ""]], [["link", ""]], [[""], ["ward"]], [["ward"], [""]]]
)
def test_a_file_that_two_inputs_lead_to_is_one_record(folder, tmp_path, out, command, calls):
    (tmp_path / "link").symlink_to(folder / "ward")
    for names in calls:
        summary = command([(tmp_path if x == "link" else folder) / x for x in names], out)
    assert ids(out) == ["r0", "r1", "ward/r0"] and not summary.failed


def test_only_the_input_that_lies_in_an_earlier_one_takes_its_ids(folder, tmp_path, out):
    jaxecg.run(folder, out)
    jaxecg.run([folder / "ward" / "r0", write_record(tmp_path / "other", files.SIGNAL)], out)
    assert ids(out) == ["other", "r0", "r1", "ward/r0"]


def test_results_follow_an_input_that_has_moved(folder, tmp_path, out):
    jaxecg.run(folder, out)
    moved = folder.rename(tmp_path / "moved")
    assert jaxecg.run(moved, out).skipped == 3
    jaxecg.run(moved, tmp_path / "fresh")
    assert_same_results(out, tmp_path / "fresh")


def cut_short(path):
    os.truncate(path, path.stat().st_size - 20)


@pytest.mark.parametrize("damage", [os.remove, cut_short])
@pytest.mark.parametrize("name", ["beats", "episodes", "denoised", "records"])
def test_a_damaged_result_file_is_named_and_done_again(
    folder, tmp_path, out, monkeypatch, caplog, damage, name
):
    monkeypatch.setattr(plan, "_MOST_RECORDS", 2)
    settings = {"rhythm": True, "denoise": "wavelet_threshold"}
    jaxecg.run(folder, out, **settings)
    shutil.copytree(out, tmp_path / "sound")
    damage(path := min((out / name).iterdir()))
    # Without its `records`, a part is like one that a run has not finished yet.
    code = 0 if (name, damage) == ("records", os.remove) else 2
    readers = [["info"], ["export", "-o", tmp_path / "csv"], ["report", "-o", tmp_path / "x.html"]]
    for reader in readers[: 1 if name == "denoised" else 3]:
        caplog.clear()
        assert str(path) in cli(*reader, out, code=code).stderr + caplog.text
    summary = jaxecg.run(folder, out, **settings)
    assert (summary.done, summary.skipped, summary.failed) == (2, 1, {})
    assert_same_results(out, tmp_path / "sound")
    assert visible_files(out).keys() == visible_files(tmp_path / "sound").keys()


def test_a_damaged_part_that_cannot_be_done_again_is_reported(folder, tmp_path, out):
    jaxecg.run(folder, out)
    (path,) = (out / "beats").iterdir()
    path.unlink()
    summary = jaxecg.run(files.write_edf(tmp_path / "other.edf"), out)
    assert sorted(summary.failed) == ["r0", "r1", "ward/r0"] and str(path) in summary.failed["r1"]
    assert len(ids(out)) == 4
    assert list(jaxecg.run([folder / "r0", folder / "r1"], out).failed) == ["ward/r0"]
    assert len(list(out.glob(".jaxecg/damaged-*/*"))) == 2


def test_a_shard_that_is_cut_short_is_packed_again_and_not_deleted(folder, out, caplog):
    jaxecg.pack(folder, out)
    cut_short(path := next(out.glob("*.h5")))
    content = path.read_bytes()
    assert jaxecg.pack(folder, out).done == 3 and str(path) in caplog.text
    assert [x.read_bytes() for x in out.glob(".jaxecg/damaged-*/*")] == [content]


def test_the_settings_tell_which_stages_a_folder_has():
    for flags in product(*[(False, True)] * 5):
        options = dict(zip(("waves", "rhythm", "hrv", "measure"), flags, strict=False))
        options |= {"denoise": "wavelet_threshold" if flags[4] else None}
        stages = stages_for({"method": "fusion", "time_scale": 1, **options})
        assert kinds_for(Job("results", Hints(), stages).settings()) == list(map(type, stages))


def test_the_report_draws_from_the_originals_when_the_shards_are_gone(folder, tmp_path, out):
    jaxecg.pack(folder, tmp_path / "shards")
    jaxecg.run(tmp_path / "shards", out)
    shutil.rmtree(tmp_path / "shards")
    cli("report", out, "-o", tmp_path / "report.html")
    assert "No strip" not in (tmp_path / "report.html").read_text()
