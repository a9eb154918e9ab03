"""Records of a shard that are alike are read as one slab, which must change nothing."""

from contextlib import closing

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import ecg

import jaxecg
from jaxecg.engine import feeder
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.io.record import Recording, in_memory
from jaxecg.io.shards.reader import Shard
from jaxecg.io.shards.samples import BLOCK
from jaxecg.io.shards.writer import Entry, copy_samples, writing_shard
from jaxecg.io.source import Source
from jaxecg.runs import opening
from jaxecg.synthetic.shards import write_shards

KINDS = [
    {}, {}, {"gain": -200.0}, {"unit": "uV"}, {"unit": ""}, {"invalid": 9000}, {"length": 2500},
    {"length": 30_000}, {"dtype": "i4"}, {"names": ("V1", "I", "II")}, {"names": ("A", "V2", "V3")},
    {"gain": 0.0}, {"baseline": np.nan},
]  # fmt: skip


def recording(seed, names=("I", "II", "V1"), length=3600, dtype="i2", **last):
    rng = np.random.default_rng(seed)
    x = ecg(100).signal[rng.integers(5000) :][:length]
    channels = []
    for name in names:
        gain = rng.uniform(100, 900)
        stored = (9000 + gain * x + rng.normal(0, 3, length)).astype(dtype)
        channels.append(in_memory(name, "mV", 360.0, stored)._replace(gain=gain, baseline=seed))
    return Recording([*channels[:-1], channels[-1]._replace(**last)])


@pytest.fixture
def shard(tmp_path):
    entries = [
        Entry(Source(f"r{k}", f"x{k}", ""), recording(k, **own)) for k, own in enumerate(KINDS * 3)
    ]
    with writing_shard(tmp_path / "shard.h5", entries) as writer:
        for number, entry in enumerate(entries):
            copy_samples(writer, number, entry.recording, "x")
    return tmp_path / "shard.h5"


def tables_in(folder):
    tables = {path.parent.name for path in folder.glob("*/*.parquet")}
    return {name: pd.read_parquet(folder / name) for name in tables}


def without_channel_checksums(shard):
    """As earlier releases wrote it."""
    with h5py.File(shard, "r+") as file:
        del file["channel_checksums"]


@pytest.mark.parametrize(
    ("options", "is_old"),
    [({}, False), ({}, True), ({"lead": ["V1", "I"]}, False), ({"measure": True}, False)],
)
def test_slabs_give_what_single_records_do(shard, options, is_old, tmp_path, monkeypatch):
    opened, real = [], opening.open_leads
    monkeypatch.setattr(opening, "open_leads", lambda *own: opened.append(1) or real(*own))
    if is_old:
        without_channel_checksums(shard)
    jaxecg.run(shard, tmp_path / "slabs", **options)
    assert len(opened) < 2 * len(KINDS)
    monkeypatch.setattr(opening, "as_slab", lambda *_: None)
    jaxecg.run(shard, tmp_path / "single", **options)
    found, expected = tables_in(tmp_path / "slabs"), tables_in(tmp_path / "single")
    assert found.keys() == expected.keys() and len(found["beats"]) > 400
    for name, table in expected.items():
        pd.testing.assert_frame_equal(found[name], table, check_exact=True)


def test_python_does_not_work_for_each_record_of_a_shard(tmp_path, monkeypatch):
    made, sent = [], []
    real_source, real_send = Source.__new__, feeder.Feeder.send
    write_shards(tmp_path / "in", 280, 10, 500, len(STANDARD_LEADS))
    monkeypatch.setattr(Source, "__new__", lambda *a, **k: made.append(1) or real_source(*a, **k))
    monkeypatch.setattr(feeder.Feeder, "send", lambda *own: sent.append(own[1]) or real_send(*own))
    summary = jaxecg.run(tmp_path / "in", tmp_path / "out", measure=True, workers=1)
    assert summary.done == 280 and 0 < len(made) < 20
    # Each lead is sent once, as it is stored.
    assert summary.timings["devices"]["cpu:0"]["batches"] == len(sent)
    assert {own.samples.dtype for own in sent} == {np.dtype(np.int16)}
    assert sum(len(own.samples) for own in sent) < 1.3 * 280 * len(STANDARD_LEADS)


def test_a_shard_that_was_compressed_afterwards_is_read(shard):
    before = jaxecg.read(shard, record="r9").signal
    with h5py.File(shard, "r+") as file:
        samples = file["samples"].pop("int16")[()]
        file.create_dataset("samples/int16", data=samples, compression="gzip")
    np.testing.assert_array_equal(jaxecg.read(shard, record="r9").signal, before)


@pytest.mark.parametrize("lead", [None, "all"])
@pytest.mark.parametrize("is_old", [False, True])
def test_damage_in_a_slab_is_blamed_on_the_records_that_it_touches(tmp_path, lead, is_old):
    write_shards(tmp_path / "in", 40, seconds=BLOCK / 4 / 360, fs=360, leads=2)
    (shard,) = (tmp_path / "in").iterdir()
    if is_old:
        without_channel_checksums(shard)
    with h5py.File(shard, "r+") as file:
        file["samples/int16"][5 * BLOCK + 7] += 1
    summary = jaxecg.run(shard, tmp_path / "out", lead=lead)
    # Two records share a block. A lead that is read alone has a checksum of its own.
    assert list(summary.failed) == (["r10", "r11"] if is_old or lead else ["r10"])
    assert f"{shard}: this shard is corrupt" in summary.failed["r10"]
    assert summary.done == 40 - len(summary.failed) and not summary.no_ecg


def test_reading_ahead_blames_no_record_for_damage_further_on(tmp_path):
    write_shards(tmp_path, 60, seconds=BLOCK / 512, fs=512)
    (path,) = tmp_path.iterdir()
    with h5py.File(path, "r+") as file:
        samples = file["samples/int16"][()].reshape(60, BLOCK)
        file["samples/int16"][30 * BLOCK] += 1
    with closing(Shard(str(path))) as shard:
        for number, expected in enumerate(samples):
            read = shard.recording(number).channels[0].read
            if number == 30:
                with pytest.raises(jaxecg.JaxEcgError, match="corrupt"):
                    read(0, BLOCK)
            else:
                np.testing.assert_array_equal(read(0, BLOCK), expected)
