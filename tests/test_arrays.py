import io
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from files import MICROVOLTS, SIGNAL
from helpers import FS
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import jaxecg
from jaxecg.io.discover import discover
from jaxecg.io.npy import read_npz
from jaxecg.io.readers.arrays import reader
from jaxecg.io.source import Hints
from jaxecg.io.weights import load_weights

TIME = np.arange(len(SIGNAL)) / FS
BREATH = np.sin(TIME)


def save_v73(path, entries):
    """As MATLAB does: axes reversed, text as codes, and cells as links."""

    def save(group, name, value):
        if isinstance(value, dict):
            struct = group.create_group(name)
            struct.attrs["MATLAB_class"] = np.bytes_("struct")
            return [save(struct, *field) for field in value.items()]
        value, kind = np.asarray(value), "double"
        if value.dtype.kind == "O":
            cells = group.file.require_group("#refs#")
            links = [save(cells, str(len(cells)), x).ref for x in value]
            value, kind = np.array(links, h5py.ref_dtype), "cell"
        elif value.dtype.kind == "U":
            width = max(map(len, value.ravel()))
            value, kind = (
                np.array([[*map(ord, x.ljust(width))] for x in value.ravel()], "u2"),
                "char",
            )
        dataset = group.create_dataset(name, data=np.atleast_2d(value).T, dtype=value.dtype)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset

    with h5py.File(path, "w", userblock_size=512) as file:
        for entry in entries.items():
            save(file, *entry)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=[scipy.io.savemat, save_v73], ids=["v5", "v7.3"])
def matlab(request, tmp_path):
    def saved(**entries):
        request.param(tmp_path / "x.mat", entries)
        return tmp_path / "x.mat"

    return saved


@pytest.mark.parametrize(
    ("layout", "records", "leads"),
    [
        ("rs", 20, 1), ("rs", 70, 1), ("sr", 70, 1), ("ls", 1, 12), ("sl", 1, 12), ("rsl", 3, 2),
        ("rls", 20, 12), ("rls", 3, 1), ("slr", 70, 2), ("slr", 5, 12), ("lsr", 20, 12),
    ],
)  # fmt: skip
def test_no_layout_mixes_patients(matlab, monkeypatch, layout, records, leads):
    monkeypatch.setattr(reader, "_SLAB_BYTES", 50_000)
    starts = np.random.default_rng(0).integers(0, 6000, (records, leads))
    expected = SIGNAL[starts[..., None] + np.arange(720)]
    path = matlab(ecg=np.einsum(f"rls->{layout}", expected), fs=FS, unit="mV")
    assert len(discover([path], Hints())) == records
    for row in {0, records // 2, records - 1}:
        record = jaxecg.read(path, record=row if records > 1 else None)
        assert (record.fs, record.units) == (FS, ["mV"] * leads)
        np.testing.assert_array_equal(record.signal.T, expected[row])


BOTH = np.stack([BREATH, SIGNAL], axis=1)
EXPORTS = {
    "cells": (
        {"ecg": BOTH, "fs": FS, "leads": np.array(["Resp", "II"], object), "unit": "mV"},
        "mV",
    ),
    "BIOPAC": (
        {
            "data": BOTH,
            "labels": ["RSP", "ECG"],
            "units": ["V", "mV"],
            "isi": 1000 / FS,
            "isi_units": "ms",
        },
        "mV",
    ),
    "a header": ({"signal": BOTH.T, "header": {"freq": FS, "desc": ["PPG", "II"]}}, ""),
    "time first": ({"Data": np.stack([TIME, SIGNAL], axis=1), "Fs": FS}, ""),
    "time for a rate": ({"Data": np.stack([1000 * TIME + 5, SIGNAL])}, ""),
    "a vector of times": ({"t": TIME, "x": SIGNAL}, ""),
    "rates by name": ({"resp": BREATH[::9], "fs": FS / 9, "ecg": SIGNAL, "ecg_fs": FS}, ""),
    "rates by place": (
        {"resp": {"fs": FS / 9, "data": BREATH[::9]}, "ecg": {"fs": FS, "data": SIGNAL}},
        "",
    ),
    "LabChart": (
        {
            "data": BOTH.T.ravel(),
            "datastart": [[1], [7201]],
            "dataend": [[7200], [14400]],
            "samplerate": [[FS], [FS]],
            "titles": ["Resp", "ECG"],
            "unittext": ["mV", "V"],
            "unittextmap": [[2], [1]],
        },
        "mV",
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_the_values_written(matlab, name):
    entries, unit = EXPORTS[name]
    record = jaxecg.read(matlab(**entries), lead="all")
    assert (record.fs, record.units) == (pytest.approx(FS), [unit])
    np.testing.assert_array_equal(record.signal[:, 0], SIGNAL)


def test_a_time_column_keeps_its_index_and_its_jumps_are_gaps(matlab):
    path = matlab(data=np.delete(np.stack([TIME, SIGNAL], axis=1), range(90, 99), axis=0), fs=FS)
    expected = np.where(np.isin(np.arange(len(SIGNAL)), range(90, 99)), np.nan, SIGNAL)
    np.testing.assert_array_equal(jaxecg.read(path, lead=1).signal[:, 0], expected)


def test_labchart_blocks_are_records_and_their_counts_are_scaled(matlab):
    path = matlab(
        data=MICROVOLTS, datastart=[[-1, 1001], [1, 2001]], dataend=[[-1, 2000], [1000, 7200]],
        samplerate=[[0, 10], [200, FS]], titles=["Resp", "ECG"], unittext="mV",
        unittextmap=[[-1, 1], [1, 1]], scaleunits=[[0, 1], [2, 1e-3]], scaleoffset=[[0, 0], [5, 0]],
    )  # fmt: skip
    first, second = (jaxecg.read(path, record=k) for k in (0, 1))
    assert (first.leads, first.fs, second.fs, second.other_rates[0].fs) == (["ECG"], 200, FS, 10)
    np.testing.assert_allclose(first.signal[:, 0], 2.0 * (MICROVOLTS[:1000] + 5))
    np.testing.assert_allclose(second.signal[:, 0], MICROVOLTS[2000:] / 1000)


def test_arrays_named_as_channels_are_one_record_and_others_are_not(tmp_path):
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        file.create_group("00:01").attrs["sampling rate"] = FS
        for name, values in {"nSeq": TIME, "channel_10": SIGNAL, "channel_2": BREATH}.items():
            file[f"00:01/raw/{name}"] = values[:, None]
        file["00:01/raw/channel_10"].attrs["sensor"] = "ECG"
    record = jaxecg.read(path)
    assert (record.fs, record.leads) == (FS, ["channel_2", "ECG"])
    np.testing.assert_array_equal(record.signal, BOTH)
    np.savez(path := tmp_path / "x.npz", ecg_anna=SIGNAL, ecg_bert=SIGNAL, fs=FS)
    with pytest.raises(jaxecg.JaxEcgError, match="several arrays"):
        jaxecg.read(path)


def test_diagnoses_are_not_taken_for_the_names_of_leads(tmp_path):
    np.savez(path := tmp_path / "x.npz", ecg=BOTH.T, labels=["V", "AF"], fs=FS)
    assert len(discover([path], Hints())) == 2


def test_counts_with_a_gain_have_no_unit_and_two_rates_need_a_choice(matlab):
    assert jaxecg.read(matlab(ecg=MICROVOLTS, fs=FS, unit="mV", gain=1000)).units == [""]
    with pytest.raises(jaxecg.JaxEcgError, match="rates 250 and 360 Hz"):
        jaxecg.read(path := matlab(ecg=SIGNAL, fs=FS, srate=250))
    assert jaxecg.read(path, fs=FS).fs == FS


def test_a_title_is_no_name_of_a_lead(matlab):
    assert jaxecg.read(matlab(ecg=SIGNAL, fs=FS, title="ECG of Anna")).leads == [""]


@given(
    arrays(
        st.sampled_from(["<f4", ">f8", "<i2", "u1", "?", "<U3", "S2", "<M8[ms]"]).map(np.dtype),
        array_shapes(min_dims=0, min_side=0),
    ),
    st.sampled_from("CF"),
    st.sampled_from([(1, 0), (2, 0), (3, 0)]),
)
def test_an_npz_file_is_read_as_numpy_reads_it(array, order, version):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("notes.txt", "no array")
        with archive.open("x.npy", "w") as member:
            np.lib.format.write_array(member, np.asarray(array, order=order), version)
    (ours,) = read_npz(stream).values()
    np.testing.assert_array_equal(ours, array, strict=True)


def test_numpy_files_are_read_without_the_parser_that_threads_break(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", x := SIGNAL)
    np.savez(tmp_path / "b.npz", ecg=x, fields=np.zeros(100, [("age", "i4")]))
    np.savez(tmp_path / "c.npz", ecg=x, meta={"fs": FS})
    with monkeypatch.context() as patch:
        patch.delattr("ast.literal_eval")
        read = [jaxecg.read(tmp_path / name, fs=FS).signal[:, 0] for name in ("a.npy", "b.npz")]
        assert load_weights("waves")
    np.testing.assert_array_equal(read, [x, x])
    with pytest.raises(jaxecg.JaxEcgError, match="'meta' is pickled; save it as a plain array"):
        jaxecg.read(tmp_path / "c.npz", fs=FS)
