"""Time in a log: late stamps, packets, counters, repeats and cut ends."""

import warnings

import numpy as np
import pandas as pd
import pytest
from files import MICROVOLTS
from helpers import FS, assert_same_beats, table
from hypothesis import given
from hypothesis import strategies as st

import jaxecg

SAMPLE = np.arange(len(MICROVOLTS))
STATED = f"%Sample Rate = {FS} Hz"


def read(tmp_path, columns, header="", end="\n", **hints):
    text = pd.DataFrame(columns).to_csv(index=False, float_format="%.10g").rstrip("\n")
    (tmp_path / "x.csv").write_text(f"{header}\n{text}{end}")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return jaxecg.read(tmp_path / "x.csv", lead="ecg", **hints)


def arrivals(size, style, seed=0, jitter_s=0.02, stall_s=0.0):
    """The stamp of each sample, if they come `size` at a time."""
    packet, place = np.divmod(SAMPLE, size)
    ready = (np.arange(packet[-1] + 1) + 1) * size / FS
    arrived = ready + np.random.default_rng(seed).uniform(0, jitter_s, len(ready))
    arrived[(arrived > 3) & (arrived < 3 + stall_s)] = 3 + stall_s
    stamps = 36000 + np.maximum.accumulate(arrived)[packet]
    within = {
        "shared": 0, "burst": place * 1e-4, "spread": place / FS,
        "first only": np.where(place, np.nan, 0),
        "last only": np.where(place < size - 1, np.nan, 0),
    }  # fmt: skip
    return (stamps + within[style]).round(4)


def without(*spans):
    return np.delete(SAMPLE, np.concatenate([np.arange(*span) for span in spans]))


def assert_holds_only(record, kept):
    expected = np.full(len(SAMPLE), np.nan)
    expected[kept] = MICROVOLTS[kept]
    assert record.fs == pytest.approx(FS, abs=0.4)
    np.testing.assert_array_equal(record.signal[:, 0], expected)


PACKETS = {
    "size": st.sampled_from([10, 25, 72, 180]),
    "style": st.sampled_from(["shared", "burst", "spread", "first only", "last only"]),
    "header": st.sampled_from(["", STATED]),
    "seed": st.integers(0, 99),
}


@given(**PACKETS, stall_s=st.sampled_from([0, 0.4]), has_counter=st.booleans())
def test_late_stamps_change_no_sample(tmp_path, size, style, header, seed, stall_s, has_counter):
    counter = {"Sample Index": SAMPLE % 256} if has_counter else {}
    stamps = arrivals(size, style, seed, stall_s=stall_s)
    record = read(tmp_path, counter | {"ecg": MICROVOLTS, "Timestamp": stamps}, header)
    assert_holds_only(record, SAMPLE)
    assert record.warnings == () and (record.fs == FS or not header)


@given(**PACKETS | {"style": st.sampled_from(["shared", "burst", "first only", "last only"])})
def test_stamps_that_never_catch_up_show_lost_packets(tmp_path, size, style, header, seed):
    kept = without((1800, 1800 + 8 * size), (5400, 5400 + 3 * size))
    stamps = arrivals(size, style, seed, jitter_s=0.01)
    record = read(tmp_path, {"time": stamps[kept], "ecg": MICROVOLTS[kept]}, header)
    assert_holds_only(record, kept)
    (warning,) = record.warnings
    assert f"lost {11 * size:,} samples in 2 gaps" in warning and "or its clock" in warning


@pytest.mark.parametrize(
    ("name", "counter"),
    [
        ("Sample Index", SAMPLE % 256), ("", SAMPLE % 201), ("n", SAMPLE % 255 + 1),
        ("count", (SAMPLE + 62000) % 65536), ("seq", SAMPLE % 256 - 128), ("k", 2 * SAMPLE % 256),
        ("packet", SAMPLE // 17 % 64),
    ],
)  # fmt: skip
def test_a_counter_that_wraps_shows_loss(tmp_path, name, counter):
    kept = without((2006, 2040), (5100, 5134))
    record = read(tmp_path, {name: counter[kept], "ecg": MICROVOLTS[kept]}, fs=FS)
    assert_holds_only(record, kept)
    assert record.warnings == (
        "its counter shows that it has lost 68 samples in 2 gaps, first before line 2009",
    )


def test_a_counter_keeps_its_place_among_the_channels_and_works_in_an_array(tmp_path):
    kept = without((2000, 2034))
    columns = np.c_[SAMPLE % 256, MICROVOLTS, -MICROVOLTS][kept]
    np.savetxt(tmp_path / "x.txt", columns, "%d"), np.save(tmp_path / "y.npy", columns)
    for name in ("x.txt", "y.npy"):
        with pytest.warns(UserWarning, match="lost 34 samples"):
            assert_holds_only(jaxecg.read(tmp_path / name, fs=FS, lead=1), kept)


def test_the_stamps_show_the_periods_that_a_counter_hides(tmp_path):
    kept = without((1800, 1800 + 540))
    columns = {"index": SAMPLE % 256, "time": arrivals(10, "burst"), "ecg": MICROVOLTS}
    assert_holds_only(read(tmp_path, {k: x[kept] for k, x in columns.items()}, STATED), kept)


def test_a_garbled_count_or_stamp_is_no_loss(tmp_path):
    counter, stamps = SAMPLE % 256, (500 + SAMPLE / FS).round(4)
    counter[900], stamps[4000] = 7, 11.1
    assert_holds_only(read(tmp_path, {"index": counter, "ecg": MICROVOLTS}, fs=FS), SAMPLE)
    assert_holds_only(read(tmp_path, {"time": stamps, "ecg": MICROVOLTS}), without((4000, 4001)))


MARKS = {
    "stamps": {"timestamp": 599619657943836573 + SAMPLE * 2777778},
    "a stamp for each packet": {"time": arrivals(72, "shared")},
    "a stamp in its first row": {"time": arrivals(72, "first only")},
    "a counter": {"index": SAMPLE % 256},
    "a counter of packets": {"packet": SAMPLE // 72 % 16},
}


@pytest.mark.parametrize("marks", MARKS)
def test_a_packet_that_comes_twice_is_read_once(tmp_path, marks):
    rows = np.insert(SAMPLE, 3672, SAMPLE[3600:3672])
    record = read(
        tmp_path, {k: x[rows] for k, x in (MARKS[marks] | {"ecg": MICROVOLTS}).items()}, STATED
    )
    assert_holds_only(record, SAMPLE)
    assert record.warnings == (
        "it holds 72 rows a second time, first in line 3675, and each is read once",
    )


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (np.sort(np.r_[SAMPLE, 3600:3672]), "72 rows a second time"),
        (SAMPLE.repeat(2), "7,200 rows a second time"),
        (np.r_[:3600, 3672:3744, 3600:3672, 3744:7200], "out of order"),
    ],
)
def test_the_order_of_stamped_rows_does_not_matter(tmp_path, rows, warning):
    record = read(tmp_path, {"time": (rows / FS).round(4), "ecg": MICROVOLTS[rows]})
    assert_holds_only(record, SAMPLE)
    assert warning in record.warnings[0]


@pytest.mark.parametrize("digits", [2, 0])
def test_equal_neighbours_under_rounded_stamps_are_no_repeats(tmp_path, digits):
    coarse = MICROVOLTS // 50
    record = read(tmp_path, {"time (s)": (SAMPLE / FS + 0.3).round(digits), "ecg": coarse})
    assert (record.fs, record.warnings) == (FS, ())
    np.testing.assert_array_equal(record.signal[:, 0], coarse)


def test_a_long_flat_line_under_rounded_stamps_is_no_repeat(tmp_path):
    railed = np.where(SAMPLE < 200, MICROVOLTS, 1023)
    record = read(tmp_path, {"time (s)": (SAMPLE / FS).round(2), "ecg": railed})
    np.testing.assert_array_equal(record.signal[:, 0], railed)


def test_the_second_in_which_samples_were_lost_is_left_out(tmp_path):
    kept = without((3700, 3850))
    record = read(tmp_path, {"time (s)": kept // FS, "ecg": MICROVOLTS[kept]})
    assert_holds_only(record, without((3600, 3960)))


def test_stamps_that_wrap_go_on(tmp_path):
    millis = (60000 + SAMPLE * 1000 // FS) % 65536
    assert_holds_only(read(tmp_path, {"millis": millis, "ecg": MICROVOLTS}), SAMPLE)


@pytest.mark.parametrize(
    ("stray", "readings"),
    [
        (-5.0 * (SAMPLE >= 3600), "either the clock was set, as is assumed, or the rows"),
        (0.3 * np.sin(SAMPLE / FS / 4), "either they are late .* or the sampling was uneven"),
    ],
)
def test_a_counter_and_a_stated_rate_outweigh_a_bad_clock(tmp_path, stray, readings):
    stray = stray - SAMPLE * np.polyfit(SAMPLE, stray, 1)[0] * (stray.min() > -1)
    columns = {"index": SAMPLE % 256, "time": (99 + SAMPLE / FS + stray).round(4)}
    record = read(tmp_path, columns | {"ecg": MICROVOLTS}, STATED)
    assert_holds_only(record, SAMPLE)
    assert pd.Series(record.warnings).str.contains(readings).tolist() == [True]


def test_a_jump_that_the_counter_does_not_share_is_a_gap_with_both_readings(tmp_path):
    stamps = (SAMPLE / FS + 2 * (SAMPLE >= 3600)).round(4)
    record = read(tmp_path, {"index": SAMPLE % 256, "time": stamps, "ecg": MICROVOLTS})
    np.testing.assert_array_equal(
        record.signal[:, 0], np.insert(MICROVOLTS * 1.0, 3600, [np.nan] * 720)
    )
    assert "either samples were lost, as is assumed, or the clock was set" in record.warnings[0]


@pytest.mark.parametrize("cut", ["3", "37,", "37,-3"])
@pytest.mark.parametrize("counter", [SAMPLE + 30000, SAMPLE % 256])
def test_a_cut_last_line_is_dropped(tmp_path, cut, counter):
    columns = {"index": counter, "ecg": MICROVOLTS, "aux": 0}
    record = read(tmp_path, columns, STATED, end=f"\n{cut}")
    assert_holds_only(record, SAMPLE)
    assert record.warnings == ()


@pytest.mark.parametrize("off", [(3600, 4300), (1500, 7000)])
@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("word", ["!", "Leads off!", "LEAD_OFF", "Elektrode ab"])
def test_rows_that_say_a_lead_is_off_are_a_gap(tmp_path, word, timed, off):
    if word == "Elektrode ab":
        off = (off[0], off[0] + 700)
    cells = MICROVOLTS.astype(object)
    cells[slice(*off)] = word
    columns = {"time": (SAMPLE / FS).round(4)} if timed else {}
    assert_holds_only(read(tmp_path, columns | {"ecg": cells}, fs=FS), without(off))


def test_a_flag_that_says_so_makes_a_gap_too(tmp_path):
    flag = ((SAMPLE >= 3600) & (SAMPLE < 4300)).astype(int)
    record = read(tmp_path, {"ecg": MICROVOLTS, "LO+": flag, "LO-": 0}, fs=FS)
    assert_holds_only(record, without((3600, 4300)))


def test_the_samples_of_loggers_give_their_beats(data, tmp_path):
    summary = jaxecg.run(data("formats/loggers"), tmp_path)
    records, beats = table(tmp_path, "records").set_index("record"), table(tmp_path, "beats")
    assert not summary.failed and len(records) == 17
    assert records.index[records.status != "ok"].tolist() == ["counter-for-heart", "hexoskin-pulse"]
    assert set(summary.warnings) == {"counter-shows-loss", "packet-twice", "packet-twice-sorted"}
    true = np.loadtxt(data("formats/text-beats.txt"))
    for record, own in beats[beats.record != "padding-zero"].groupby("record", observed=True):
        gap = (10, 11.95) if record == "leads-off" else (0, 0)
        assert_same_beats(own.time_s, true, fs=1, outside=gap)
        assert records.rmssd_ms[record] == pytest.approx(27.4, abs=2.1)
    assert np.isfinite(jaxecg.read(data("formats/loggers/padding-zero.dcm")).signal).all()
