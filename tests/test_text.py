import io
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from helpers import FS, assert_same_beats, cli, ecg
from hypothesis import given
from hypothesis import strategies as st

import jaxecg

VALUES = np.round(1000 * ecg(20).signal[:1500], 1)
TIME = np.arange(len(VALUES)) / FS
SAMPLES = [
    "chest-strap.txt", "comment-header.txt", "excel-semicolon.csv", "excel-unicode.txt",
    "norate-one-column.txt", "norate-one-row.csv", "norate-sample-index.csv", "pandas-index.csv",
    "rdsamp-clock.csv", "rdsamp.csv", "watch-de.csv", "watch-en.csv",
]  # fmt: skip


def clock(pattern):
    start = datetime(2021, 12, 31, 23, 59, 58)
    return lambda t: f"{start + timedelta(seconds=t):{pattern}}"


STAMPS = {
    "time (s)": lambda t: f"{t:.3f}",
    "Zeit [ms]": lambda t: f"{1000 * t:.0f}",
    "timestamp": lambda t: f"{1.6e9 + t:.4f}",
    "t_us": lambda t: f"{1e6 * t:.0f}",
    "date": clock("%Y-%m-%dT%H:%M:%S.%fZ"),
    "Uhrzeit": clock("%d.%m.%Y %H:%M:%S.%f"),
    "time": clock("%m/%d/%Y %I:%M:%S.%f %p"),
    "elapsed": clock("%H:%M:%S.%f"),
}


def read(tmp_path, lines, encoding="utf-8", end="\n", **hints):
    (path := tmp_path / "x.csv").write_bytes((end.join(lines) + end).encode(encoding))
    return jaxecg.read(path, **hints)


@pytest.mark.parametrize("name", SAMPLES)
def test_each_sample_gives_its_beats(data, name):
    rate = ["--fs", 360] if name.startswith("norate") else []
    found = pd.read_csv(io.StringIO(cli("detect", data("formats/text") / name, *rate).stdout))
    assert list(found) == ["sample", "time_s"]
    assert_same_beats(found.time_s, np.loadtxt(data("formats/text-beats.txt")), fs=1)


@given(
    stamp=st.sampled_from(list(STAMPS)),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    style=st.sampled_from(["{:.1f}", "{:+.2f}", "{:.6e}", " {:g} "]),
    title=st.sampled_from([[], ["Ruhe-EKG 3", ""], ["# exported 2021-12-31"]]),
    extra=st.sampled_from(["none", "index", "trailing", "quotes"]),
)
def test_spelling_does_not_matter(tmp_path, stamp, marks, encoding, end, case, style, title, extra):
    separator, decimal = marks
    rows = [[case(stamp), case("EKG") + " [µV]"]]
    for t, x in zip(TIME, VALUES, strict=True):
        time = STAMPS[stamp](t)
        cells = [time if ":" in time else time.replace(".", decimal)]
        rows.append([*cells, style.format(x).replace(".", decimal)])
    if extra == "index":
        rows = [[str(k - 1) if k else "", *row] for k, row in enumerate(rows)]
    if extra == "quotes" or separator == decimal:
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    lines = [separator.join(row) + separator * (extra == "trailing") for row in rows]
    record = read(tmp_path, title + lines, encoding, end)
    assert record.fs == pytest.approx(FS, abs=0.02)
    assert (record.leads, jaxecg.io.leads.millivolts_per(record.units[0])) == ([case("EKG")], 1e-3)
    np.testing.assert_allclose(record.signal[:, 0], VALUES, atol=1e-3)


@pytest.mark.parametrize("stamp", STAMPS)
def test_empty_cells_and_jumps_in_time_are_gaps(tmp_path, stamp):
    rows = [f"{STAMPS[stamp](t)},{x}" for t, x in zip(TIME, VALUES, strict=True)]
    rows[50] = rows[50].partition(",")[0] + ","
    lines = [f"{stamp},ecg", "-,-", *rows[:300], "", *rows[300:600], *rows[900:1000], *rows[1001:]]
    expected = VALUES.copy()
    expected[[50, *range(600, 900), 1000]] = np.nan
    np.testing.assert_array_equal(read(tmp_path, lines).signal[:, 0], expected)


def test_an_empty_line_in_a_lone_column_is_a_gap(tmp_path):
    lines, expected = list(map(str, VALUES)), VALUES.copy()
    lines[70:72], lines[200], expected[[70, 71, 200]] = ["", '""'], "NaN", np.nan
    np.testing.assert_array_equal(read(tmp_path, lines, fs=FS).signal[:, 0], expected)


@pytest.mark.parametrize(
    ("line", "fs"),
    [
        ("# Sampling Rate (Hz):= 360.00", 360), ("Sample Rate,513.6 hertz", 513.6),
        ("Messrate;513,6 Hertz", 513.6), ("fs=1 kHz", 1000), ("SAMPLING FREQUENCY: 1,000 Hz", 1000),
        ("Sample interval: 4 ms", 250), ("ECG at 250 Hz", 250),
    ],
)  # fmt: skip
def test_the_rate_comes_from_a_header_line(tmp_path, line, fs):
    record = read(tmp_path, ["Notch filter: 50 Hz", line, *map(str, VALUES)])
    assert record.fs == pytest.approx(fs)
    np.testing.assert_array_equal(record.signal[:, 0], VALUES)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (list(map(str, VALUES)), "no sampling rate.*--fs"),
        (["n,ecg", *(f"{k},{x}" for k, x in enumerate(VALUES))], "no sampling rate.*--fs"),
        (["time,ecg", *(f"{t % 3:.4f},1" for t in TIME)], "backwards at line 1082"),
        (["fs=250", "time,ecg", *(f"{t:.4f},1" for t in TIME)], "250 Hz, but its times give 360"),
        (["time,ecg", *(f"{t:.4f},1" for t in TIME), "9e9,1"], "jumps too far at line 1502"),
        (["Dear reader,", "this is a letter."], "no table of numbers"),
        ([], "no table of numbers"),
    ],
)
def test_what_is_unclear_is_named(tmp_path, lines, message):
    with pytest.raises(jaxecg.JaxEcgError, match=rf"x\.csv: .*{message}"):
        read(tmp_path, lines)


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", '","'])
def test_decimals_that_a_spreadsheet_has_parted_are_one_number(tmp_path, separator):
    values = VALUES + np.arange(len(VALUES)) % 97 / 1000
    rows = ["Ableitung.Ableitung I", "Einheit.µV", "", *(f"{x:.3f}" for x in values)]
    quote = '"' * ('"' in separator)
    lines = [row and quote + row.replace(".", separator) + quote for row in rows]
    np.testing.assert_allclose(read(tmp_path, lines, fs=FS).signal.T, [values], atol=1e-9)


@pytest.mark.parametrize("cell", ["", "n/a", "#N/A", "#DIV/0!"])
def test_a_missing_first_stamp_shifts_nothing(tmp_path, cell):
    rows = [f"{t:.4f}\t\t{x}" for t, x in zip(TIME, VALUES, strict=True)]
    record = read(tmp_path, ["time\tnote\tecg", f"{cell}\t\t1", *rows[1:]])
    assert record.leads == ["ecg"]
    np.testing.assert_array_equal(record.signal[1:, 0], VALUES[1:])


def test_a_stray_byte_does_not_change_the_encoding(tmp_path):
    rows = "\n".join(["ECG [µV]", *map(str, VALUES)])
    (tmp_path / "x.csv").write_bytes(b"Title \xe9\n" + rows.encode())
    assert jaxecg.io.leads.millivolts_per(jaxecg.read(tmp_path / "x.csv", fs=FS).units[0]) == 1e-3
