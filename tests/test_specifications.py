"""Corners of SCP-ECG, Philips, MUSE, DICOM, WFDB and HDF5."""

import binascii
import struct
import subprocess
import sys

import h5py
import numpy as np
import pytest
import wfdb
from files import MICROVOLTS, dicom_group, write_dicom
from helpers import FS, cli, ecg, write_database, write_record
from hypothesis import given
from hypothesis import strategies as st
from test_vendors import muse

import jaxecg
from jaxecg.evaluation.labels import read_labels
from jaxecg.io.readers.wfdb.annotations import encode_annotations

HEART = ecg(10, fs=500, noise_mv=0)
LEAD = np.round(1000 * HEART.signal).astype(int)


def scp(sections):
    def sealed(content):
        return struct.pack("<H", binascii.crc_hqx(content, 0xFFFF)) + content

    def section(number, body):
        body += bytes(len(body) % 2)
        return sealed(
            struct.pack("<HIBB6s", number, 16 + len(body), 20, 20, b"SCPECG" * (not number)) + body
        )

    bodies = {number: section(number, body) for number, body in sections.items()}
    pointers, at = [struct.pack("<HII", 0, 136, 7)], 143
    for number in range(1, 12):
        size = len(bodies.get(number, b""))
        pointers.append(struct.pack("<HII", number, size, at * bool(size)))
        at += size
    content = section(0, b"".join(pointers)) + b"".join(bodies.values())
    return sealed(struct.pack("<I", len(content) + 6) + content)


def scp_samples(leads, interval_us=2000, is_bimodal=False):
    sizes = [2 * len(own) for own in leads]
    head = struct.pack(f"<HHBB{len(leads)}H", 1000, interval_us, 0, is_bimodal, *sizes)
    return head + np.concatenate(leads).astype("<i2").tobytes()


def scp_leads(spans, is_subtracted=False):
    rows = (struct.pack("<IIB", *span, code) for code, span in enumerate(spans, 1))
    return bytes([len(spans), is_subtracted]) + b"".join(rows)


def bimodal_scp(is_subtracted, factor=4):
    """Each complex is kept from 100 ms before its peak to 100 ms after, in whole blocks."""
    peaks = HEART.r[(HEART.r > 150) & (HEART.r < 4700)].tolist()
    beat, rest = LEAD[peaks[1] - 100 : peaks[1] + 200], LEAD.copy()
    zones = [((r - 50) // factor * factor, (r + 50) // factor * factor) for r in peaks]
    for r in peaks * is_subtracted:
        rest[r - 100 : r + 200] -= beat
    parts = np.split(rest, np.ravel(zones))
    stored = [
        x if k % 2 else x.reshape(-1, factor).mean(axis=1).round() for k, x in enumerate(parts)
    ]
    places = [struct.pack("<H3I", 0, r - 99, r + 1, r + 200) for r in peaks]
    places += [struct.pack("<2I", start + 1, stop) for start, stop in zones]
    return scp(
        {
            3: scp_leads([(1, len(LEAD))], is_subtracted),
            4: struct.pack("<3H", 600, 101, len(peaks)) + b"".join(places),
            5: scp_samples([beat]),
            6: scp_samples([np.concatenate(stored)], 2000 * factor, is_bimodal=True),
        }
    ), zones


def test_scp_leads_begin_at_their_own_samples(tmp_path):
    sections = {3: scp_leads([(1, 2500), (2501, 5000)]), 6: scp_samples(np.split(LEAD, 2))}
    (tmp_path / "x.scp").write_bytes(scp(sections))
    expected = np.full((5000, 2), np.nan)
    expected[:2500, 0], expected[2500:, 1] = np.split(LEAD, 2)
    np.testing.assert_array_equal(jaxecg.read(tmp_path / "x.scp").signal, expected)


@pytest.mark.parametrize("factor", [2, 4])
@pytest.mark.parametrize("is_subtracted", [False, True])
def test_bimodal_scp_keeps_the_complexes_exactly(tmp_path, is_subtracted, factor):
    content, zones = bimodal_scp(is_subtracted, factor)
    (tmp_path / "x.scp").write_bytes(content)
    record = jaxecg.read(tmp_path / "x.scp")
    assert (record.fs, record.units, record.warnings) == (500, ["uV"], ())
    np.testing.assert_allclose(record.signal[:, 0], LEAD, atol=10)
    for start, stop in zones:
        np.testing.assert_array_equal(record.signal[start:stop, 0], LEAD[start:stop])
    (tmp_path / "x.scp").write_bytes(content[:-1] + b"\1")
    with pytest.warns(UserWarning, match="fails its checksum"):
        jaxecg.read(tmp_path / "x.scp")


def test_muse_warns_of_a_second_strip_and_not_of_a_median_beats_checksum(tmp_path):
    bad = muse(crc_error=1).partition("<Waveform>")[2].removesuffix("</RestingECG>")
    for kind, warnings in (("Median", []), ("Rhythm", ["it holds further rhythm strips"])):
        more = f"<Waveform>{bad.replace('Rhythm', kind)}</RestingECG>"
        (tmp_path / "x.xml").write_text(muse().replace("</RestingECG>", more))
        found = jaxecg.pack(tmp_path / "x.xml", tmp_path / kind).warnings
        assert [text.partition(",")[0] for text in found.values()] == warnings


@pytest.mark.parametrize("padding", [0, -32768, 32767])
def test_dicom_padding_is_a_gap_and_a_sample_of_that_value_is_not(tmp_path, padding):
    samples, expected = MICROVOLTS // 10, MICROVOLTS // 10 / 1000
    assert (samples == 0).sum() > 100
    gaps = np.r_[1000:1100, 7000:7200, [50] * bool(padding)].astype(int)
    samples[[999, 1100, 6999]], expected[[999, 1100, 6999]] = 1, 0.001
    samples[gaps], expected[gaps] = padding, np.nan
    (group := dicom_group(samples)).add_new(
        "WaveformPaddingValue", "OW", struct.pack("<h", padding)
    )
    np.testing.assert_allclose(
        jaxecg.read(write_dicom(tmp_path / "x.dcm", [group])).signal[:, 0], expected
    )


@pytest.mark.parametrize("length", [100, 101, 102])
def test_the_last_samples_of_format_310_are_whole(tmp_path, length):
    values = np.append(np.arange(length) * 9 - 500, np.zeros(-length % 3, int))
    a, b, c = (values & 1023).reshape(-1, 3).T
    words = np.c_[a << 1 | (c & 31) << 11, b << 1 | (c >> 5) << 11].astype("<u2").ravel()
    words[: len(words) - (length % 3 == 1)].tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text(f"r 1 360 {length}\nr.dat 310 1 10 0 0 0 0 II\n")
    np.testing.assert_array_equal(jaxecg.read(tmp_path / "r").signal[:, 0], values[:length])


def test_the_record_line_says_how_many_signals_there_are(tmp_path):
    header = write_record(tmp_path / "r", np.c_[LEAD, -LEAD] / 1000).with_suffix(".hea")
    expected, text = jaxecg.read(header).signal, header.read_text()
    header.write_text(text + "r.dat 16 200 16 0 0 0 0 V5\n")
    with pytest.warns(UserWarning, match="declares 2 signals, and its further lines are not read"):
        np.testing.assert_array_equal(jaxecg.read(header).signal, expected)
    header.write_text(text.replace("r 2", "r 1"))
    with pytest.raises(jaxecg.JaxEcgError, match="describes more, and the file has room for more"):
        jaxecg.read(header)


@given(
    marks=st.lists(
        st.tuples(
            st.sampled_from([0, 1, 1023, 1024, 70_000]), st.sampled_from("NV+(t["),
            st.sampled_from([0, 2, 127]), st.sampled_from(["", "(N", "(VT"]),
        ),
        min_size=1,
    ),
    fs=st.sampled_from([360.0, 513.6]),
)  # fmt: skip
def test_annotations_are_those_that_wfdb_writes(tmp_path, marks, fs):
    steps, symbol, num, note = map(list, zip(*marks, strict=True))
    sample, num = np.cumsum(steps), np.array(num)
    wfdb.wrann("r", "a", sample, symbol, num=num, aux_note=note, fs=fs, write_dir=str(tmp_path))
    assert encode_annotations(sample, symbol, fs, note, num) == (tmp_path / "r.a").read_bytes()


def test_evaluate_scores_records_and_their_results_alike(tmp_path):
    for name, r in write_database(folder := tmp_path / "in", 2).items():
        header = folder / f"{name}.hea"
        header.write_text(header.read_text().replace(f" {FS} ", " 3.6e2 ", 1))
        wfdb.wrann(name, "atr", r, ["N"] * len(r), write_dir=str(folder))
    jaxecg.run(folder, out := tmp_path / "out")
    scores = cli("evaluate", folder).stdout
    assert scores.count("100.00") == 9 and cli("evaluate", out).stdout == scores
    assert "had no --waves" in cli("evaluate", out, "--waves", code=2).output
    assert "leave out --method" in cli("evaluate", out, "--method", "dwt", code=2).output
    assert "no annotation file" in cli("evaluate", out, "--annotator", "x", code=2).output


def test_an_hdf5_file_that_is_open_is_not_called_damaged(tmp_path):
    with h5py.File(path := tmp_path / "x.h5", "w", libver="latest") as file:
        file["ecg"] = MICROVOLTS
        file.flush()
        np.testing.assert_array_equal(jaxecg.read(path, fs=FS).signal[:, 0], MICROVOLTS)
    script = f"import h5py; f = h5py.File({str(path)!r}, 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script], stdin=-1, stdout=-1) as writer:
        writer.stdout.readline()
        with pytest.raises(jaxecg.JaxEcgError, match="another program has it open for writing"):
            jaxecg.read(path, fs=FS)
        writer.communicate(b"\n")
    assert len(jaxecg.read(path, fs=FS).signal) == len(MICROVOLTS)


@pytest.mark.parametrize("seconds", [10, 100])
def test_no_mark_moves_to_a_records_end(data, seconds):
    signal, n = jaxecg.read(data("mitdb/118.hea"), lead=0).signal[:, 0], seconds * FS
    peaks = read_labels(data("mitdb/118.hea").with_suffix(""), "atr").sample[[51, 151, 251, 451]]
    starts = [at + shift for at in peaks for shift in range(-12, 8, 2)]
    cuts = [signal[at : at + n] for at in starts] + [signal[at - n : at] for at in starts if at > n]
    assert all(r[0] >= 0.025 * FS and r[-1] < n - 0.025 * FS for r in jaxecg.detect_batch(cuts, FS))
