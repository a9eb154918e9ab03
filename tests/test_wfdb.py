import re

import numpy as np
import pytest
import wfdb
from helpers import FS, ecg, write_record
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.io import record as record_module
from jaxecg.io.discover import discover
from jaxecg.io.leads import millivolts_per
from jaxecg.io.readers import open_source
from jaxecg.io.source import Hints, OpenFiles


def channels_of(path):
    return open_source(discover([path], Hints())[0], Hints(), OpenFiles()).channels


def assert_equals_wfdb(path):
    theirs, ours = wfdb.rdrecord(str(path), smooth_frames=False), channels_of(path)
    assert [c.name for c in ours] == [name or "" for name in theirs.sig_name]
    for k, (channel, expected) in enumerate(zip(ours, theirs.e_p_signal, strict=True)):
        assert channel.fs == pytest.approx(theirs.fs * theirs.samps_per_frame[k])
        np.testing.assert_array_equal(channel.physical(), expected, f"{path} {channel.name}")
        start, stop = channel.length // 3 | 1, channel.length // 2
        np.testing.assert_array_equal(channel.physical(start, stop), expected[start:stop])


@pytest.mark.parametrize(
    "folder",
    ["formats/wfdb", "formats/wfdb-multisegment", "ptbdb", "nstdb", "mitdb", "qtdb", "ludb"],
)
def test_every_sample_file_equals_wfdb(data, folder):
    sources = discover([data(folder)], Hints())
    assert {source.format for source in sources} == {"wfdb"}
    for source in sources:
        assert_equals_wfdb(source.path.removesuffix(".hea"))


def test_segments_are_one_record(data):
    ids = [source.id for source in discover([data("formats/wfdb-multisegment")], Hints())]
    assert ids == ["041s", "s25047-2704-05-04-10-44", "s25047-2704-05-04-10-44n"]


@given(st.sampled_from(["16", "212"]), st.integers(1, 3), st.integers(4, 41), st.integers(0, 99))
def test_random_samples_equal_wfdb(tmp_path, fmt, leads, length, seed):
    limit = 2048 if fmt == "212" else 32768
    digital = np.random.default_rng(seed).integers(-limit, limit, (length, leads))
    digital[1, 0] = -limit
    path = write_record(tmp_path / "r", np.zeros((length, leads)), fmt=fmt)
    found = wfdb.rdrecord(str(path), physical=False)
    found.d_signal, found.init_value = digital, digital[0].tolist()
    found.checksum = found.calc_checksum()
    found.wrsamp(write_dir=str(tmp_path))
    assert_equals_wfdb(path)
    assert np.isnan(jaxecg.read(path).signal[1, 0])


@pytest.mark.parametrize("fmt", ["16", "24", "516"])
def test_long_records_are_read_in_pieces(tmp_path, monkeypatch, fmt):
    monkeypatch.setattr(record_module, "PIECE", 1001)
    assert_equals_wfdb(write_record(tmp_path / "r", ecg(20).signal, fmt=fmt))


@pytest.mark.parametrize("suffix", ["", ".hea", ".dat"])
def test_a_record_may_be_named_in_any_way(tmp_path, suffix):
    x = np.stack([ecg(20).signal] * 2, axis=1)
    path = write_record(tmp_path / "r", x, names=["ABP", "II"], units=["mmHg", "mV"])
    record = jaxecg.read(f"{path}{suffix}")
    assert (record.fs, record.leads, record.units) == (FS, ["ABP", "II"], ["mmHg", "mV"])
    np.testing.assert_allclose(record.signal, x, atol=1 / 799)


@pytest.mark.parametrize("fmt", ["8", "16", "24", "32", "80", "160", "212", "310", "311"])
@pytest.mark.parametrize("frame", ["", "x2"])
def test_any_bytes_in_any_format_equal_wfdb(tmp_path, fmt, frame):
    words = np.random.default_rng(0).integers(0, 2**30 if fmt == "311" else 2**32, 1500)
    words.astype("<u4").tofile(tmp_path / "r.dat")
    lines = [
        f"r.dat {fmt}{more} 10(3)/mV 12 0 5 0 0 {name}" for more, name in ((frame, "I"), ("", "II"))
    ]
    (tmp_path / "r.hea").write_text("\n".join(["r 2 360 396", *lines, ""]))
    assert_equals_wfdb(tmp_path / "r")


@pytest.mark.parametrize(
    ("first", "signal", "encoding"),
    [
        ("r 1 3.6e2 7200", "r.dat 16 4.0E+02(7)/mV 16 0 0 0 0 II", "ascii"),
        ("r 1 360 0", "r.dat 16 .4(7)/µV 16 0 0 0 0 II", "utf-8"),
        ("r 1 360/720(3)", "r.dat 16 0.4/µV 16 7 0 0 0 II", "latin-1"),
        (
            "r.mat 1 360 7200 01-Mar-2024 10:00:00",
            "r.dat\t16x1+0\t400(7)\t16 0 0 0 0\tII",
            "utf-8-sig",
        ),
        ("old/r 1 360.0 7200", "old/r.dat 16 4e5(7)/V 16 0 0 0 0 II", "ascii"),
        ("old/12 1 360 7200", "../../r.dat 16 400(7.0)/mv 16 0 0 0 0 II", "ascii"),
    ],
)
def test_every_spelling_of_a_header_gives_the_values_written(tmp_path, first, signal, encoding):
    header = write_record(tmp_path / "r", ecg(20).signal).with_suffix(".hea")
    header.write_text(f"# note\r\n{first}\r\n{signal}\r\n", encoding)
    record = jaxecg.read(header)
    assert (record.fs, record.leads, record.warnings) == (FS, ["II"], ())
    found = record.signal[:, 0] * millivolts_per(record.units[0])
    np.testing.assert_allclose(found, ecg(20).signal, atol=1 / 799)


@pytest.mark.parametrize("layout", ["", "lay 0\n"], ids=["fixed", "variable"])
def test_segments_are_joined_by_name_and_in_one_unit(tmp_path, layout):
    x = np.stack([ecg(20).signal, -ecg(20).signal], axis=1)
    write_record(tmp_path / "a", x, names=["I", "II"])
    header = write_record(tmp_path / "b", x[:, ::-1], names=["II", "I"]).with_suffix(".hea")
    header.write_text(re.sub(r"400(\.0)?\(7\)/mV", "0.4(7)/uV", header.read_text()))
    (tmp_path / "lay.hea").write_text("lay 2 360 0\n~ 0 1/mV 16 0 0 0 0 I\n~ 0 1/mV 16 0 0 0 0 II")
    (tmp_path / "m.hea").write_text(f"m/{2 + bool(layout)} 2 360 14400\n{layout}a 7200\nb 7200\n")
    record = jaxecg.read(tmp_path / "m")
    assert record.units == ["mV", "mV"] and "uV" in header.read_text()
    np.testing.assert_allclose(record.signal, np.tile(x, (2, 1)), atol=1 / 799)


@given(st.lists(st.tuples(st.integers(0, 7200), st.integers(0, 7200)), min_size=1, max_size=4))
def test_the_checksum_is_right_in_whatever_order_the_samples_are_read(tmp_path, spans):
    path = write_record(tmp_path / "r", ecg(20).signal, fmt="212")
    for is_damaged in (False, True):
        recording = open_source(discover([path], Hints())[0], Hints(), OpenFiles())
        for span in spans:
            recording.channels[0].read(min(span), min(max(span) + 1, 7200))
        assert recording.all_warnings() == ["the samples of II fail their checksum"] * is_damaged
        content = bytearray(path.with_suffix(".dat").read_bytes())
        content[9000] ^= 1
        path.with_suffix(".dat").write_bytes(content)


def test_channels_at_other_rates_keep_them(data):
    record = jaxecg.read(data("formats/wfdb") / "mixedsignals")
    assert record.leads == ["II", "III", "V"]
    assert [record.fs / other.fs for other in record.other_rates] == [2, 4]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("r 1 360 99999999999", "truncated or the header is wrong"),
        ("r 100000 360 7200", "at most 512"),
        ("r 2 360 7200", "describes 1"),
        ("r 1 9999999 7200", "cannot be"),
        ("#" * (5 << 20), "at most 4 MB"),
    ],
    ids=["length", "leads", "missing lead", "rate", "size"],
)
def test_a_header_that_lies_is_refused(tmp_path, line, message):
    header = write_record(tmp_path / "r", ecg(20).signal).with_suffix(".hea")
    header.write_text("\n".join([line, *header.read_text().splitlines()[1:]]))
    with pytest.raises(jaxecg.JaxEcgError, match=rf"r\.hea: .*{message}"):
        jaxecg.read(header)
