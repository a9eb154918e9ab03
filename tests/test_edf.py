import tracemalloc

import edfio
import numpy as np
import pytest
from files import MICROVOLTS
from helpers import FS
from hypothesis import given
from hypothesis import strategies as st

import jaxecg
from jaxecg.io.readers import edf


def write_edf(path, samples=MICROVOLTS, onsets=None, unit=b"uV", limit=b"32767", others=0):
    """Data records of a second, with `others` more samples in each."""
    rows = samples.reshape(-1, FS)
    fields = [
        (16, b"ECG", b"EDF Annotations" if onsets else b"EEG"), (80, b"", b""), (8, unit, b""),
        (8, b"-32768", b"-1"), (8, limit, b"1"), (8, b"-32768", b"-32768"), (8, b"32767", b"32767"),
        (80, b"", b""), (8, b"%d" % FS, b"%d" % (others + 16)), (32, b"", b""),
    ]  # fmt: skip
    header = b"0".ljust(168) + b"01.01.8500.00.00768     " + (b"EDF+D" if onsets else b"").ljust(44)
    header += (b"%d" % len(rows)).ljust(8) + b"1       2   "
    header += b"".join(x.ljust(width) for width, *both in fields for x in both)
    notes = [f"+{t:.7f}\x14\x14".encode() for t in onsets] if onsets else [b""] * len(rows)
    body = (
        x.tobytes() + note.ljust(2 * others + 32, b"\0")
        for x, note in zip(rows, notes, strict=True)
    )
    path.write_bytes(header + b"".join(body))
    return path


@given(st.lists(st.integers(1, 50), min_size=1, max_size=3), st.booleans(), st.integers(1, 400))
def test_any_rates_equal_edfio(tmp_path, monkeypatch, rates, is_bdf, at_once):
    monkeypatch.setattr(edf, "_AT_ONCE_BYTES", at_once)
    channel, file = (edfio.BdfSignal, edfio.Bdf) if is_bdf else (edfio.EdfSignal, edfio.Edf)
    rng = np.random.default_rng(0)
    signals = [channel(rng.normal(size=7 * fs), fs, physical_dimension="uV") for fs in rates]
    file(signals).write(path := tmp_path / "x.edf")
    for number, theirs in enumerate((edfio.read_bdf if is_bdf else edfio.read_edf)(path).signals):
        ours = jaxecg.read(path, lead=number)
        assert (ours.fs, ours.units) == (theirs.sampling_frequency, ["uV"])
        np.testing.assert_allclose(ours.signal[:, 0], theirs.data, atol=1e-9)


@pytest.mark.parametrize("unit", ["µV".encode(), "µV".encode("latin-1"), b"uV\0\0"])
def test_a_header_in_the_writers_own_language_is_read(tmp_path, unit):
    record = jaxecg.read(write_edf(tmp_path / "x.edf", unit=unit, limit=b"32767,0"), lead=0)
    assert record.units[0] in ("µV", "uV")
    np.testing.assert_array_equal(record.signal[:, 0], MICROVOLTS)


@pytest.mark.parametrize("error_s", [0, 1e-7, 1e-3, 0.01])
def test_onsets_that_are_slightly_off_are_no_pauses(tmp_path, error_s):
    onsets = [0.25 + k + error_s * (k % 3 == 1) for k in range(20)]
    record = jaxecg.read(write_edf(tmp_path / "x.edf", onsets=onsets))
    np.testing.assert_array_equal(record.signal[:, 0], MICROVOLTS)


def test_pauses_are_gaps_and_the_lowest_value_is_none(tmp_path):
    samples = MICROVOLTS.copy()
    samples[5] = -32768
    onsets = [k + 30 * (k >= 10) + 0.025 * (k >= 15) for k in range(20)]
    found = jaxecg.read(write_edf(tmp_path / "x.edf", samples, onsets)).signal[:, 0]
    gaps = [10 * FS] * 30 * FS + [15 * FS] * 9
    np.testing.assert_array_equal(found, np.insert(samples.astype(float), gaps, np.nan))


@pytest.mark.parametrize(
    ("jump_s", "message"), [(-2, "record 11 begins before"), (9e9, "limit is 7")]
)
def test_impossible_onsets_are_refused(tmp_path, jump_s, message):
    path = write_edf(tmp_path / "x.edf", onsets=[k + jump_s * (k >= 10) for k in range(20)])
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.read(path)


def test_onsets_that_drift_give_a_warning(tmp_path):
    path = write_edf(tmp_path / "x.edf", np.tile(MICROVOLTS, 3), [1.001 * k for k in range(60)])
    with pytest.warns(UserWarning, match="its clock is uneven"):
        jaxecg.read(path)


def test_the_other_channels_are_not_held_in_memory(tmp_path):
    path = write_edf(tmp_path / "x.edf", np.tile(MICROVOLTS, 5), others=300_000)
    tracemalloc.start()
    found = jaxecg.read(path, lead=0).signal[:, 0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 3
    np.testing.assert_array_equal(found, np.tile(MICROVOLTS, 5))
