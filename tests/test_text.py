import io
import json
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


@pytest.mark.parametrize("row", [0, 1, 5, 9])
@pytest.mark.parametrize("layout", ["time,ecg", "ecg,V1", "ecg", "no names"])
def test_a_word_in_an_early_cell_shifts_nothing(tmp_path, row, layout):
    cells, expected = list(map(str, VALUES)), VALUES.copy()
    cells[row], expected[row] = "about 3", np.nan
    rows = {"ecg": cells, "ecg,V1": [f"{cell},{x}" for cell, x in zip(cells, VALUES, strict=True)]}
    timed = [f"{t:.4f},{cell}" for t, cell in zip(TIME, cells, strict=True)]
    lines = [layout] * (layout != "no names") + rows.get(layout, timed)
    np.testing.assert_array_equal(read(tmp_path, lines, fs=FS).signal[:, 0], expected)


@pytest.mark.parametrize("row", [0, 700])
@pytest.mark.parametrize("note", ['"lead\nfell off"', '"a ""b""\n\n3,4\nc"', '5" strip'])
def test_a_line_break_in_a_quoted_cell_shifts_nothing(tmp_path, row, note):
    lines = [f"{x},{note if k in (row, row + 9) else 'rest'}" for k, x in enumerate(VALUES)]
    np.testing.assert_array_equal(read(tmp_path, ["ecg,note", *lines], fs=FS).signal[:, 0], VALUES)


def rows_of(pattern, times=TIME):
    return [
        pattern.format(t=t, x=x, k=k, n=k % 16)
        for k, (t, x) in enumerate(zip(times, VALUES, strict=True))
    ]


OPENSIGNALS = {
    "sensor": ["EDA", "ECG"],
    "column": ["nSeq", "DI", "CH1", "CH2"],
    "sampling rate": FS,
}
BURSTS = [f"{(k // 9 + 1) / 40:06.3f}" for k in range(len(VALUES))]
EXPORTS = {
    "words first, time last, a total": (
        ["note,ECG (uV),time (s)", *rows_of("rest,{x},{t:.4f}"), "Total,9,99"],
        "uV",
    ),
    "an id": (["ecg_id,time,II", *rows_of("17,{t:.4f},{x}")], ""),
    "a patient's id": (["patient_id,time,II (mV)", *rows_of("17,{t:.4f},{x}")], "mV"),
    "a clock last": (["note,ECG,time", *rows_of("rest,{x},10:00:{t:07.4f}")], ""),
    "a rate in each row": (["fs,ecg", *rows_of("360,{x}")], ""),
    "ragged": (
        [
            "time,ecg,hr,rr",
            *(x + ",68,880" * (k % 300 == 0) for k, x in enumerate(rows_of("{t:.4f},{x}"))),
        ],
        "",
    ),
    "Sample as a name": (["Timestamp,Sample", *rows_of("{t:.4f},{x}")], "Sample"),
    "serial monitor": (rows_of("10:00:{t} -> {x}", BURSTS), ""),
    "OpenSignals": (
        [
            "# OpenSignals Text File Format",
            f"# {json.dumps({'00:01': OPENSIGNALS})}",
            "# EndOfHeader",
            *rows_of("{n}\t0\t5\t{x}\t"),
        ],
        "",
    ),
    "LabChart": (
        [
            f"Interval=\t{1 / FS} s",
            "ChannelTitle=\tResp\tECG",
            "Range=\t10.000 V\t500.0 uV",
            *rows_of("{t:.5f}\t1\t{x}")[:-1],
            f"{TIME[-1]:.5f}\t1\t{VALUES[-1]}\t#* end",
        ],
        "uV",
    ),
    "BIOPAC": (
        [
            "a.acq",
            f"{1000 / FS} msec/sample",
            "2 channels",
            "ECG100C",
            "mV",
            "RSP",
            "Volts",
            "sec\tCH1\tCH2\t",
            "\t1500\t1500\t",
            *rows_of("{t:.5f}\t{x}\t1\t"),
        ],
        "mV",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_a_devices_export_gives_the_values_written(tmp_path, name):
    lines, unit = EXPORTS[name]
    record = read(tmp_path, lines, lead="all")
    assert (record.fs, record.units, record.warnings) == (pytest.approx(FS, 1e-3), [unit], ())
    np.testing.assert_array_equal(record.signal[:, 0], VALUES)


def test_rows_that_a_sequence_number_lacks_are_a_gap(tmp_path):
    lines, expected = EXPORTS["OpenSignals"][0], VALUES.copy()
    expected[100:105] = np.nan
    with pytest.warns(UserWarning, match="lost 5 samples"):
        record = read(tmp_path, lines[:103] + lines[108:], lead="all")
    np.testing.assert_array_equal(record.signal.T, [expected])


@pytest.mark.parametrize(
    ("name", "values"), [("patient_id", "12"), ("record", "ab"), ("lead", "IV")]
)
def test_records_or_leads_below_one_another_are_not_joined(tmp_path, name, values):
    with pytest.raises(jaxecg.JaxEcgError, match=rf"{name}' says that it holds 2 \w+ below"):
        read(tmp_path, [f"{name},mV", *(f"{k},{x}" for k in values for x in VALUES)], fs=FS)


@pytest.mark.parametrize("digits", [6, 3, 2])
@pytest.mark.parametrize(
    "stray", [lambda t: 0.3 * np.sin(t / 4), lambda t: 0.05 * np.maximum(t - 9, 0)]
)
def test_samples_follow_the_stamps_of_an_uneven_clock(tmp_path, digits, stray):
    times = (even := np.arange(20 * FS) / FS) + stray(even)
    lines = ["time (s),ecg", *(f"{t:.{digits}f},{np.sin(t):.6f}" for t in times)]
    with pytest.warns(UserWarning, match="its clock is uneven"):
        record = read(tmp_path, lines)
    found = np.arange(len(record.signal)) / record.fs
    assert found[-1] == pytest.approx(times[-1], abs=0.01)
    np.testing.assert_allclose(
        record.signal[:, 0], np.sin(found), atol=1e-3 if digits == 6 else 0.015
    )


def test_jitter_is_no_uneven_clock_but_a_rate_that_is_off_gives_way(tmp_path):
    jittery = np.sort(TIME + np.random.default_rng(0).uniform(0, 0.001, len(TIME)))
    record = read(tmp_path, ["time,ecg", *rows_of("{t:.5f},{x}", jittery)])
    np.testing.assert_array_equal(record.signal[:, 0], VALUES)
    with pytest.warns(UserWarning, match="give 360 Hz, which is taken instead of 355"):
        assert read(tmp_path, ["fs=355", "time,ecg", *rows_of("{t:.5f},{x}")]).fs == FS


@pytest.mark.parametrize("title", ["PAR1 study", "VITALS", "<Untitled>", "Brain Vision export"])
def test_a_title_is_not_taken_for_another_formats_mark(tmp_path, title):
    np.testing.assert_array_equal(
        read(tmp_path, [title, "ecg", *map(str, VALUES)], fs=FS).signal.T, [VALUES]
    )


def test_no_name_of_a_person_becomes_that_of_a_column(tmp_path):
    lines = ["patient,Arthur,Ekgren", *rows_of("7,{x},{x}")]
    assert read(tmp_path, lines, fs=FS).leads == ["", "", ""]
