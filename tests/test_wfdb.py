import numpy as np
import pytest
import wfdb
from helpers import FS, ecg, write_record
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.io import record as record_module
from jaxecg.io.discover import discover
from jaxecg.io.readers import open_source
from jaxecg.io.readers.wfdb.header import header_lines, plain_header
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
def test_the_fast_path_equals_wfdb(tmp_path, fmt, leads, length, seed):
    limit = 2048 if fmt == "212" else 32768
    digital = np.random.default_rng(seed).integers(-limit, limit, (length, leads))
    digital[1, 0] = -limit
    path = write_record(tmp_path / "r", np.zeros((length, leads)), fmt=fmt)
    found = wfdb.rdrecord(str(path), physical=False)
    found.d_signal, found.init_value = digital, digital[0].tolist()
    found.checksum = found.calc_checksum()
    found.wrsamp(write_dir=str(tmp_path))
    assert plain_header(header_lines(f"{path}.hea"))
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
