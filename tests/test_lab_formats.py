"""BIDS, Withings, XDF, BrainVision and WAV."""

import datetime as dt
import gzip
import json
import shutil
import struct
import sys

import numpy as np
import pybv
import pytest
import scipy.io.wavfile
from files import MICROVOLTS, PATIENT, SIGNAL, write_edf
from helpers import FS, assert_same_beats, ecg, table

import jaxecg
from jaxecg.io.discover import survey
from jaxecg.io.source import Hints

TIME = np.arange(len(SIGNAL)) / FS
BREATH = np.sin(1.5 * TIME)
PHYSIO = {"SamplingFrequency": FS, "StartTime": -2.5, "Columns": ["respiratory", "cardiac"]}


def write_bids(root, **sidecars):
    (folder := root / "sub-01" / "ses-1" / "func").mkdir(parents=True)
    np.savetxt(
        path := folder / "sub-01_ses-1_task-rest_physio.tsv.gz",
        np.c_[BREATH, SIGNAL],
        delimiter="\t",
    )
    (folder / "sub-01_ses-1_task-rest_events.tsv").write_text("onset\tduration\n" + "1\t2\n" * 200)
    (root / "participants.tsv").write_text("participant_id\tage\nsub-01\t30\nsub-02\t41\n")
    for name, facts in ({"task-rest_physio": PHYSIO} | sidecars).items():
        (root / f"{name}.json").write_text(json.dumps(facts))
    return path


def write_withings(
    path, rows=(("Electrocardiogram", FS), ("Heart sound", 4000), ("Electrocardiogram", 300))
):
    titles = "date,type,frequency,duration,wearposition,signal,doctor_assessment,doctor_name"
    listed = ",".join(map(str, MICROVOLTS))
    lines = [
        f'2020-01-0{k + 1}T08:00:00+01:00,{kind},{fs},20,1,"{listed}",,{PATIENT}'
        for k, (kind, fs) in enumerate(rows)
    ]
    path.write_text("\n".join([titles, *lines, ""]))
    return path


def xdf_stream(number, name, kind, fs, labels, values, stamps):
    def chunk(tag, content):
        return struct.pack("<BQHI", 8, len(content) + 6, tag, number) + content

    is_text = isinstance(values[0][0], str)
    channels = "".join(
        f"<channel><label>{x}</label><unit>microvolts</unit></channel>" for x in labels
    )
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(values[0])}</channel_count>"
        f"<nominal_srate>{fs}</nominal_srate><channel_format>{'string' if is_text else 'float32'}"
        f"</channel_format><desc><channels>{channels}</channels></desc></info>"
    )
    rows = [
        struct.pack("<Bd", 8, stamp)
        + (bytes([1, len(row[0])]) + row[0].encode() if is_text else np.float32(row).tobytes())
        for stamp, row in zip(stamps, values, strict=True)
    ]
    parts = [rows[at : at + 500] for at in range(0, len(rows), 500)]
    samples = [chunk(3, struct.pack("<BI", 4, len(own)) + b"".join(own)) for own in parts]
    return b"".join(
        [chunk(2, header.encode()), *samples, chunk(4, struct.pack("<2d", stamps[0], 0))]
    )


def write_xdf(path, kept=slice(None), nominal=FS):
    """The strap begins a second after the belt, and its packets are stamped as they arrive."""
    late = np.random.default_rng(0).uniform(0, 0.02, 100).repeat(72)
    streams = [
        xdf_stream(1, "Belt", "Respiration", 10, [], BREATH[::36, None], 499 + TIME[::36]),
        xdf_stream(
            2,
            "Strap",
            "ECG",
            nominal,
            ["1"],
            MICROVOLTS[kept, None],
            (500 + TIME + late - late[0])[kept],
        ),
        xdf_stream(3, "Task", "Markers", 0, [], [["go"], ["stop"]], [502, 510]),
    ]
    info = b"<info><version>1.0</version></info>"
    path.write_bytes(b"XDF:" + struct.pack("<BBH", 1, len(info) + 2, 1) + info + b"".join(streams))
    return path


def write_brainvision(folder, fmt="binary_float32"):
    pybv.write_brainvision(
        data=1e-6 * np.stack([50 * BREATH, MICROVOLTS]), sfreq=FS, ch_names=["Fp1", "EKG, left"],
        fname_base="lab", folder_out=folder, fmt=fmt, resolution=0.5, events=np.array([[720, 3]]),
        meas_date=dt.datetime(2021, 3, 4, 10, tzinfo=dt.UTC),
    )  # fmt: skip
    return folder / "lab.vhdr"


def write_wav(path, samples=MICROVOLTS, fs=FS):
    scipy.io.wavfile.write(path, fs, samples)
    return path


@pytest.mark.parametrize("zipped", [False, True])
def test_a_folder_of_them_gives_the_beats(tmp_path, zipped):
    write_bids(folder := tmp_path / "in"), write_brainvision(folder), write_xdf(folder / "lsl.xdf")
    write_withings(folder / "signal.csv", [("Electrocardiogram", FS)] * 2)
    write_wav(folder / "sound.wav", np.stack([1000 * BREATH, MICROVOLTS], axis=1).astype("i2"))
    inputs = shutil.make_archive(tmp_path / "in", "zip", folder) if zipped else folder
    summary = jaxecg.run(inputs, tmp_path / "out", metadata=True)
    assert (summary.done, summary.failed, summary.warnings) == (6, {}, {})
    assert sum(summary.passed_over.values()) == 3
    for record, beats in table(tmp_path / "out", "beats").groupby("record", observed=True):
        assert_same_beats(beats.r, ecg(20).r + FS * (record == "lsl"))
    events = table(tmp_path / "out", "file_events")[["record", "event", "start_s"]]
    assert events.to_numpy().tolist() == [
        ["lab", "Stimulus/S  3", 2],
        ["lsl", "go", 3],
        ["lsl", "stop", 11],
    ]
    assert PATIENT not in table(tmp_path / "out", "metadata").to_csv()


def test_the_nearest_bids_sidecar_counts_and_a_change_in_it_is_noticed(tmp_path):
    others = {"task-other_physio": {"SamplingFrequency": 9}, "physio": {"cardiac": {"Units": "mV"}}}
    record = jaxecg.read(path := write_bids(tmp_path, **others))
    assert (record.fs, record.leads, record.units) == (FS, PHYSIO["Columns"], ["", "mV"])
    np.testing.assert_array_equal(record.signal, np.c_[BREATH, SIGNAL])
    before, own = survey([path], Hints()).sources[0], path.with_name(path.name[:-6] + "json")
    own.write_text('{"SamplingFrequency": 500}')
    assert jaxecg.read(path).fs == 500
    assert survey([path], Hints()).sources[0].fingerprint != before.fingerprint
    for text, message in (
        ('{"Columns": ["a"]}', "2 columns, and its sidecar names 1"),
        ("{", "no JSON"),
    ):
        own.write_text(text)
        with pytest.raises(jaxecg.JaxEcgError, match=message):
            jaxecg.read(path)


def test_each_ecg_of_a_withings_export_has_its_rate_and_its_start(tmp_path):
    path = write_withings(tmp_path / "signal.csv")
    (tmp_path / "bp.csv").write_text(
        "Date,Heart rate,Systolic\n"
        + "".join(f'"2020-01-{k:02} 08:00:00",6{k % 7},12{k % 5}\n' for k in range(1, 29))
    )
    assert [x.id for x in survey([tmp_path], Hints()).sources] == ["signal/0", "signal/2"]
    record = jaxecg.read(path, record=2)
    assert (record.fs, record.units) == (300, ["uV"])
    assert record.start_time.isoformat() == "2020-01-03T08:00:00+01:00"
    np.testing.assert_array_equal(record.signal[:, 0], MICROVOLTS)


@pytest.mark.parametrize("nominal", [FS, 0])
def test_an_xdf_stream_lies_at_its_time_with_its_losses_as_gaps(tmp_path, nominal):
    kept, expected = np.r_[:3600, 3744:7200], np.full(FS + len(SIGNAL), np.nan)
    expected[FS + kept] = MICROVOLTS[kept]
    content = write_xdf(tmp_path / "x.xdf", kept, nominal).read_bytes()
    (tmp_path / "x.xdfz").write_bytes(gzip.compress(content))
    with pytest.warns(UserWarning, match="stream Strap: .* lost 14. samples in 1 gap"):
        record = jaxecg.read(tmp_path / "x.xdfz")
    assert (record.fs, record.leads, record.units) == (
        pytest.approx(FS, abs=0.4),
        ["ECG 1"],
        ["microvolts"],
    )
    np.testing.assert_array_equal(record.signal[:3960, 0], expected[:3960])
    np.testing.assert_array_equal(record.signal[-3456:, 0], expected[-3456:])
    assert len(record.signal) == pytest.approx(len(expected), abs=4)


@pytest.mark.parametrize("fmt", ["binary_float32", "binary_int16"])
@pytest.mark.parametrize("suffix", [".vhdr", ".eeg"])
def test_brainvision_gives_the_values_written_even_if_renamed(tmp_path, fmt, suffix):
    for path in list(write_brainvision(tmp_path, fmt).parent.iterdir()):
        path.rename(path.with_stem("new"))
    record = jaxecg.read(tmp_path / f"new{suffix}")
    assert (record.leads, record.units) == (["Fp1", "EKG, left"], ["µV"] * 2)
    assert (record.fs, record.start_time) == (pytest.approx(FS), dt.datetime(2021, 3, 4, 10))
    np.testing.assert_allclose(record.signal[:, 1], MICROVOLTS, atol=0.51)


def test_a_pause_in_brainvision_is_a_gap(tmp_path):
    markers = (path := write_brainvision(tmp_path)).with_suffix(".vmrk")
    markers.write_text(markers.read_text() + "Mk3=New Segment,,3601,1,0,20210304100015000000\n")
    expected = np.insert(MICROVOLTS * 1.0, 3600, [np.nan] * 5 * FS)
    np.testing.assert_allclose(jaxecg.read(path).signal[:, 1], expected, atol=1e-3)


def test_a_brainvision_header_leads_to_no_other_folder(tmp_path):
    (path := write_brainvision(tmp_path / "in")).with_suffix(".eeg").rename(tmp_path / "far.eeg")
    path.write_text(path.read_text().replace("lab.eeg", "../far.eeg"))
    with pytest.raises(jaxecg.JaxEcgError, match=r"lab\.vhdr: the file of samples .* is missing"):
        jaxecg.read(path)


@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "f4"])
def test_wav_gives_the_values_written(tmp_path, dtype):
    samples = (MICROVOLTS // 20 + 128 * (dtype == "u1")).astype(dtype)
    record = jaxecg.read(write_wav(tmp_path / "x.wav", samples))
    np.testing.assert_array_equal(record.signal[:, 0], MICROVOLTS // 20)


def test_a_sound_cards_rate_is_brought_down(tmp_path):
    record = np.interp(np.arange(3 * 48_000) / 48_000, TIME, SIGNAL)
    with pytest.warns(UserWarning, match="48,000 Hz are averaged down to 24,000 Hz"):
        found = jaxecg.read(write_wav(tmp_path / "x.wav", record, 48_000))
    np.testing.assert_allclose(found.signal[:, 0], record[::2], atol=2e-3)


@pytest.mark.parametrize("write", [write_wav, write_xdf])
def test_a_file_that_was_cut_says_so(tmp_path, write):
    content = write(tmp_path / "x.bin").read_bytes()
    (tmp_path / "x.bin").write_bytes(content[: len(content) * 3 // 4])
    with pytest.warns(UserWarning, match="end is missing|cut short"):
        assert 4000 < len(jaxecg.read(tmp_path / "x.bin").signal) < 6000


def test_a_sound_takes_no_id_from_another_recording(tmp_path):
    write_edf(tmp_path / "a.edf"), write_wav(tmp_path / "a.wav"), write_xdf(tmp_path / "b.xdf")
    write_wav(tmp_path / "b.wav"), write_wav(tmp_path / "c.wav")
    assert [x.id for x in survey([tmp_path], Hints()).sources] == [
        "a",
        "a.wav",
        "b.wav",
        "b.xdf",
        "c",
    ]


def test_without_their_extras_they_are_passed_over_or_fail_if_named(tmp_path, monkeypatch):
    paths = {"xdf": write_xdf(tmp_path / "x.xdf"), "brainvision": write_brainvision(tmp_path)}
    monkeypatch.setitem(sys.modules, "pyxdf", None), monkeypatch.setitem(sys.modules, "mne", None)
    found = survey([tmp_path], Hints())
    assert not found.sources and all("extra" in own.kind for own in found.passed_over)
    for extra, path in paths.items():
        with pytest.raises(jaxecg.JaxEcgError, match=rf"{path.name}: .*\[{extra}\]"):
            jaxecg.read(path)
