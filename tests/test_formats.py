import gzip
import zipfile

import edfio
import files
import h5py
import numpy as np
import pydicom.examples
import pytest
import scipy.io
from files import PATIENT, SIGNAL
from helpers import FS, assert_same_beats, cli, ecg, table, write_record

import jaxecg
from jaxecg.errors import NoEcgChannelError
from jaxecg.io.leads import choose_leads, millivolts_per
from jaxecg.io.record import Recording, in_memory

WRITERS = {
    "a.edf": files.write_edf,
    "b.EDF": lambda path: files.write_edf(path, plus=True),
    "c.bdf": files.write_edf,
    "d.ecg": files.write_ishne,
    "e.dcm": files.write_dicom,
    "f.csv": files.write_csv,
    "g.npz": lambda path: np.savez(path, ecg=SIGNAL, fs=FS, time=np.arange(999)),
    "h.mat": lambda path: scipy.io.savemat(path, {"val": np.stack([SIGNAL] * 2), "Fs": FS}),
    "j.parquet": lambda path: files.frame().to_parquet(path),
    "k.xlsx": lambda path: files.frame().to_excel(path, index=False),
    "sub/i": lambda path: write_record(path, SIGNAL, comments=[PATIENT]),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_signal(tmp_path, name):
    WRITERS[name](tmp_path / name)
    record = jaxecg.read(tmp_path / name)
    assert record.fs == FS
    np.testing.assert_allclose(record.signal[:, 0], SIGNAL, atol=0.0013)


def test_a_mixed_folder_and_its_shards_give_the_same_beats_and_no_names(tmp_path):
    (folder := tmp_path / "in").mkdir()
    for name, write in WRITERS.items():
        write(folder / name)
    others = {"RECORDS": "i", "SHA256SUMS.txt": "ab12 i.dat\n" * 300, "LICENSE.txt": "Free."}
    others |= {"sub/i.atr": "\0\0", "patients.csv": "id,sex,note\n" + "a,f,none seen\n" * 300}
    for name, text in others.items():
        (folder / name).write_text(text)
    jaxecg.pack(folder, tmp_path / "shards")
    for source in ("in", "shards"):
        out = tmp_path / f"{source}-out"
        assert not jaxecg.run(tmp_path / source, out).failed
        beats = table(out, "beats").groupby("record").r
        assert list(beats.groups) == [name.partition(".")[0] for name in WRITERS]
        for _, r in beats:
            assert_same_beats(r, ecg(20).r)
        assert PATIENT not in table(out, "records").to_csv()
    with h5py.File(next((tmp_path / "shards").glob("*.h5"))) as shard:
        assert PATIENT not in str([shard["records"][()].tolist(), shard["channels"][()].tolist()])


def test_edf_channels_keep_their_own_rates(tmp_path):
    record = jaxecg.read(files.write_edf(tmp_path / "a.edf"))
    assert [(r.leads, r.fs) for r in (record, *record.other_rates)] == [
        (["ekg"], FS),
        (["Resp"], 25),
    ]


@pytest.mark.parametrize("name", ["a.edf", "c.bdf", "d.ecg", "e.dcm", "g.npz", "h.mat"])
def test_a_file_that_lacks_most_of_itself_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(jaxecg.JaxEcgError, match=rf"{name}: .*again"):
        jaxecg.read(path)


@pytest.mark.parametrize("name", ["a.edf", "c.bdf", "d.ecg", "sub/i"])
def test_a_missing_end_is_a_warning(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    samples = path if path.suffix else path.with_suffix(".dat")
    samples.write_bytes(samples.read_bytes()[:-3001])
    with pytest.warns(UserWarning, match="its end is missing"):
        record = jaxecg.read(path)
    assert len(record.warnings) == 1 and 15 * FS < len(record.signal) < 19 * FS
    np.testing.assert_allclose(record.signal[:, 0], SIGNAL[: len(record.signal)], atol=0.0013)


@pytest.mark.parametrize("name", [name for name in WRITERS if "." in name])
def test_a_file_is_known_by_its_content_and_may_be_gzipped_or_zipped(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    (folder := tmp_path / "in").mkdir()
    content, expected = path.read_bytes(), jaxecg.read(path)
    (folder / "1.2.840.7").write_bytes(content)
    (folder / "other.rec").write_bytes(content)
    (folder / "unmarked").write_bytes(gzip.compress(content))
    (folder / f"{name}.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(folder / "z.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"deep/{name}", content)
    for record in ("1.2.840.7", "other", "unmarked", name[0], f"z/deep/{name[0]}"):
        found = jaxecg.read(folder, record=record)
        assert (found.fs, found.units) == (expected.fs, expected.units)
        np.testing.assert_array_equal(found.signal, expected.signal)


@pytest.mark.parametrize(
    ("unit", "millivolts"),
    [
        ("µV", 1e-3),
        ("μV", 1e-3),
        ("ÂµV", 1e-3),
        ("?V", 1e-3),
        ("мкВ", 1e-3),
        ("мВ", 1),
        ("§V", None),
    ],
)
def test_no_prefix_of_a_unit_is_lost(unit, millivolts):
    assert millivolts_per(unit) == millivolts


def test_dicom_equals_pydicom():
    record = jaxecg.read(pydicom.examples.get_path("waveform"))
    assert (record.fs, record.leads[:4], record.units[0]) == (1000, ["I", "II", "III", "aVR"], "uV")
    np.testing.assert_allclose(record.signal, pydicom.examples.waveform.waveform_array(0))


@pytest.mark.parametrize("name", ["cinc2017_A00001.edf", "ekg.edf", "ekg.bdf"])
def test_real_edf_files_equal_edfio(data, name):
    path = data("formats/edf") / name
    theirs = (edfio.read_bdf if name.endswith("bdf") else edfio.read_edf)(path).signals[0]
    record = jaxecg.read(path, lead=0)
    assert record.fs == theirs.sampling_frequency
    np.testing.assert_allclose(record.signal[:, 0], theirs.data, atol=1e-6 * np.ptp(theirs.data))


def test_a_real_ishne_file_obeys_einthovens_law(data):
    record = jaxecg.read(data("formats/ishne") / "ECG_P28.01.ecg")
    assert (record.fs, record.leads[:3], len(record.leads)) == (1000, ["I", "II", "III"], 12)
    first, second, third = record.signal[:, :3].T
    assert np.nanstd(first + third - second) < 0.05 * np.nanstd(second)


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
def test_a_users_own_hdf5_runs_in_place(tmp_path, axes):
    made = [ecg(10, seed=k, rate_bpm=60 + 9 * k) for k in range(3)]
    block = np.stack([np.stack([one.signal] * 12, axis=1) for one in made])
    with h5py.File(tmp_path / "set.h5", "w") as file:
        file["exams/x"], file["ages"] = block.transpose(axes), np.arange(100)
    failed = cli("run", tmp_path / "set.h5", "-o", tmp_path / "bad", "--fs", FS, code=1)
    assert "ages, exams/x with --dataset" in failed.stderr
    cli("run", tmp_path / "set.h5", "-o", tmp_path / "out", "--dataset", "exams/x", "--fs", FS)
    beats = table(tmp_path / "out", "beats")
    for k, one in enumerate(made):
        assert_same_beats(beats.r[beats.record == f"set/{k}"], one.r)


def test_a_missing_or_contradicting_rate_names_the_flag(tmp_path):
    np.save(tmp_path / "x.npy", SIGNAL)
    with pytest.raises(jaxecg.JaxEcgError, match=r"x\.npy: .*no sampling rate.*--fs"):
        jaxecg.read(tmp_path / "x.npy")
    np.testing.assert_array_equal(jaxecg.read(tmp_path / "x.npy", fs=FS).signal[:, 0], SIGNAL)
    with pytest.raises(jaxecg.JaxEcgError, match="is 360 Hz, but --fs says 250"):
        jaxecg.read(files.write_ishne(tmp_path / "d.ecg"), fs=250)


def chosen(labels, lead=None):
    parts = [label.partition("|") for label in labels.split(";")]
    channels = [in_memory(name, unit, FS, SIGNAL) for name, _, unit in parts]
    return [channel.name for channel in choose_leads(Recording(channels), lead)]


@pytest.mark.parametrize(
    "name", ["ECG", "ekg", "II", "mlii", "V1", "aVF", "Lead I", "ECG2", "EKG Ableitung II", "MCL1"]
)
def test_the_ecg_is_found_by_its_name(name):
    assert chosen(f"RESP|mV;ABP|mmHg;Pleth;other|mV;{name}|mV;V5|mV") == [name]


def test_leads_by_name_index_or_all():
    labels = "Resp|mV;I|mV;II|uV"
    assert chosen(labels, "ii") == chosen(labels, 2) == chosen(labels, "2") == ["II"]
    assert chosen(labels, "all") == chosen(labels, "I,2") == ["I", "II"]
    with pytest.raises(jaxecg.JaxEcgError, match=r"no lead 'V9'.*1 \(I in mV\)"):
        chosen(labels, "V9")


def test_names_alone_do_not_guess_an_unclear_channel():
    assert chosen("Channel 1|uV;EEG Fpz|uV") == ["Channel 1"]
    with pytest.raises(jaxecg.JaxEcgError, match=r"0 \(a\), 1 \(b\).*--lead"):
        chosen("a;b")
    with pytest.raises(NoEcgChannelError):
        chosen("ABP|mmHg;Resp|mV")
