"""Our own parsers answer any damage with samples or with our own error, in bounded memory."""

import re
import tracemalloc
import zipfile
from contextlib import contextmanager

import files
import fuzzing
import h5py
import numpy as np
import openpyxl
import pytest
import test_edf
from helpers import FS, write_record
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxecg

pieces = st.binary(max_size=4) | st.sampled_from(
    [
        b"\n",
        b"-",
        b"0",
        b"9" * 12,
        b"e99",
        b"e-99",
        b"nan",
        b'"',
        b":",
        b"x9999999",
        b"/",
        b"\xff" * 4,
    ]
)
edits = st.lists(st.tuples(st.integers(0, 300), st.integers(0, 8), pieces), min_size=1, max_size=4)


@contextmanager
def memory_below(most):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()


def wfdb_header(folder):
    return write_record(folder / "r", files.SIGNAL, fmt="212").with_suffix(".hea")


def segmented_header(folder):
    wfdb_header(folder)
    (folder / "m.hea").write_text("m/2 1 360 14400\nr 7200\nr 7200\n")
    return folder / "m.hea"


def short_csv(folder):
    path = files.write_csv(folder / "x.csv")
    path.write_bytes(path.read_bytes()[:3000])
    return path


WRITERS = [wfdb_header, segmented_header, short_csv, lambda at: files.write_ishne(at / "x.ecg")]


@pytest.mark.parametrize("write", WRITERS, ids=["wfdb", "segments", "text", "ishne"])
@settings(max_examples=3 * settings().max_examples)
@given(edits, st.none() | st.integers(0, 600))
def test_damage_gives_samples_or_a_clear_error(tmp_path, write, edits, cut):
    path = write(tmp_path)
    content = bytearray(path.read_bytes()[:cut])
    for at, removed, inserted in edits:
        at %= len(content) + 1
        content[at : at + (len(inserted) if path.suffix == ".ecg" else removed)] = inserted
    path.write_bytes(content)
    with memory_below(500e6):
        try:
            record = jaxecg.read(path)
            assert record.signal.shape[1] == len(record.leads) and record.fs > 0
        except jaxecg.JaxEcgError as error:
            assert re.fullmatch(rf"{re.escape(str(path))}: .+; .+", str(error), re.DOTALL)


@pytest.mark.parametrize("kind", fuzzing.WRITERS)
def test_seeded_damage_stops_no_run(tmp_path, kind):
    sound = fuzzing.sound_files(tmp_path, kind)
    for seed in range(settings().max_examples):
        fuzzing.try_case(sound[seed % len(sound)], tmp_path / "case", seed)


def header(text):
    def write(folder):
        write_record(folder / "s", files.SIGNAL)
        (folder / "x.hea").write_text(text)
        return folder / "x.hea"

    return write


def hdf5(shape, written=0, **layout):
    def write(folder):
        with h5py.File(folder / "x.h5", "w") as file:
            file["fs"] = FS
            dataset = file.create_dataset("ecg", shape, "f4", **layout)
            if written:
                dataset[:written] = 1
        return folder / "x.h5"

    return write


def workbook(row):
    def write(folder):
        book = openpyxl.Workbook()
        for cells in [["time (s)", "ECG"], *files.frame()[:300].to_numpy().tolist(), [1, 2]]:
            book.active.append(cells)
        book.save(folder / ".sound.xlsx")
        with (
            zipfile.ZipFile(folder / ".sound.xlsx") as old,
            zipfile.ZipFile(folder / "x.xlsx", "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, re.sub(rb'(r="[AB]?)302"', rb'\g<1>%d"' % row, old.read(name)))
        return folder / "x.xlsx"

    return write


def deep_zip(step, depth):
    def write(folder):
        with zipfile.ZipFile(folder / "x.zip", "w") as archive:
            archive.writestr(step * depth + "a.edf", b"")
        return folder / "x.zip"

    return write


def fast_edf_with_a_pause(folder):
    test_edf.write_edf(path := folder / "x.edf", files.MICROVOLTS[: 2 * FS], onsets=[0, 500_000])
    path.write_bytes(path.read_bytes().replace(b"1       2   ", b"0.01    2   ", 1))
    return path


def wide_table_with_a_jump(folder):
    times = [*range(100), *range(10**7, 10**7 + 100)]
    rows = [f"{t / FS:.4f}" + f",{x:.3f}" * 100 for t, x in zip(times, files.SIGNAL, strict=False)]
    (folder / "x.csv").write_text("\n".join(["time (s)" + ",ECG" * 100, *rows]))
    return folder / "x.csv"


def shard_with_long_channels(folder):
    with h5py.File(path := fuzzing.shard(folder), "r+") as file:
        file["channels"]["length"] = [2**35] * 4
    return path


BEYOND_LIMITS = {
    "a long number": (header(f"x 1 {'1' * 3000}x\ns.dat 16\n"), "at most 100 digits"),
    "a long gain": (header(f"x 1 360\ns.dat 16 {'1' * 3000}({'1' * 3000}\n"), "at most 100 digits"),
    "a long name": (header(f"x 1 360\ns.dat 16 200 16 0 0 0 0 {'a' * 10**6}"), "1,000 characters"),
    "a null signal": (header("x 1 360 60000000000\n~ 0\n"), "that it does not hold"),
    "a fast null signal": (header("x 2 0.1\ns.dat 16\n~ 16x9000000\n"), "that it does not hold"),
    "a null segment": (header("x/2 1 360\ns 7200\n~ 1000000000\n"), "that it does not hold"),
    "one segment many times": (header("x/50000 1 360\n" + "s 7200\n" * 50000), "does not hold"),
    "a pause at a high rate": (fast_edf_with_a_pause, "that it does not hold"),
    "a jump in a wide table": (wide_table_with_a_jump, "the limit is 67,108,864"),
    "unwritten": (hdf5((2**35,)), "never written"),
    "unwritten records": (hdf5((10**6, 64)), "never written"),
    "hardly written": (hdf5((2**35,), 5000, chunks=(1000,)), "never written, or less than 1%"),
    "a cell far below": (workbook(2_000_000_000), "at most 1,048,576 empty rows"),
    "deep folders": (deep_zip("d/", 1100), "at most 100 deep"),
    "folders named like archives": (deep_zip("d!/", 20_000), "at most 100 deep"),
    "long channels": (shard_with_long_channels, "lists more samples than it holds"),
}


@pytest.mark.parametrize("name", BEYOND_LIMITS)
def test_a_file_beyond_a_limit_is_refused_and_the_rest_goes_on(tmp_path, name):
    write, message = BEYOND_LIMITS[name]
    path, good = write(tmp_path), files.write_edf(tmp_path / "good.edf")
    with memory_below(100e6):
        summary = jaxecg.pack([path, good], tmp_path / "out", workers=1)
    assert summary.done == 1 and summary.failed
    assert all(str(path) in own and message in own for own in summary.failed.values())


def test_what_lies_within_the_limits_is_read(tmp_path):
    assert len(jaxecg.read(header("x/2 1 360\ns 7200\n~ 1000000\n")(tmp_path)).signal) == 1_007_200
    assert len(jaxecg.read(hdf5((10**5,), 5000, chunks=(1000,))(tmp_path)).signal) == 10**5
    with h5py.File(tmp_path / "virtual.h5", "w") as file:
        file["fs"], layout = FS, h5py.VirtualLayout((5000,), "f4")
        layout[:] = h5py.VirtualSource("x.h5", "ecg", (10**5,))[:5000]
        file.create_virtual_dataset("ecg", layout)
    np.testing.assert_array_equal(jaxecg.read(tmp_path / "virtual.h5").signal, 1)
    (tmp_path / "x.h5").unlink()
    with pytest.raises(jaxecg.JaxEcgError, match="never written"):
        jaxecg.read(tmp_path / "virtual.h5")


@pytest.mark.parametrize("run", ["\r", " ", "sampl", "inv", "1", "_"])
@pytest.mark.parametrize("line", [0, 8])
def test_a_long_run_of_characters_sends_no_pattern_into_a_search_without_end(tmp_path, run, line):
    lines = list(fuzzing.test_text.EXPORTS["BIOPAC"][0])
    lines[7] = "CH1\tCH2"
    lines[line] = f"1{run * 300_000}!x"
    (path := tmp_path / "x.csv").write_text("\n".join(lines))
    try:
        assert len(jaxecg.read(path, fs=FS).signal) >= 1500
    except jaxecg.JaxEcgError as error:
        assert str(error).startswith(f"{path}: ") and len(str(error)) < 2500
