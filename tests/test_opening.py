"""Records of a shard that share a layout are opened by a short cut, which must change nothing."""

from contextlib import closing

import h5py
import numpy as np
import pytest

import jaxecg
from jaxecg.engine import opening
from jaxecg.engine.signals import open_leads
from jaxecg.io.discover import discover
from jaxecg.io.record import Recording, in_memory
from jaxecg.io.shards.reader import BLOCK, Shard
from jaxecg.io.shards.writer import Entry, copy_samples, writing_shard
from jaxecg.io.source import Hints, OpenFiles, Source
from jaxecg.synthetic.shards import write_shards


def recording(seed, names=("I", "II", "V1"), length=9000, dtype="i2", **last):
    rng = np.random.default_rng(seed)
    channels = [
        in_memory(name, "mV", 360.0, rng.integers(9000, 9100, length).astype(dtype))._replace(
            gain=rng.uniform(100, 900)
        )
        for name in names
    ]
    return Recording([*channels[:-1], channels[-1]._replace(**last)])


@pytest.fixture
def shard(tmp_path):
    kinds = [
        {}, {"gain": -200.0}, {"unit": "uV"}, {"invalid": 9050}, {"length": 800}, {"dtype": "i4"},
        {"names": ("V1", "I", "II")}, {"gain": 0.0}, {"baseline": np.nan},
    ]  # fmt: skip
    entries = [
        Entry(Source(f"r{k}", "x", ""), recording(k, **own)) for k, own in enumerate(kinds * 3)
    ]
    with writing_shard(tmp_path / "shard.h5", entries) as writer:
        for number, entry in enumerate(entries):
            copy_samples(writer, number, entry.recording, "x")
    return tmp_path / "shard.h5"


def facts(opener, source):
    try:
        trace, fs, millivolts, leads, *_ = opener(source)
    except jaxecg.JaxEcgError as error:
        return str(error)
    read = [trace.samples[a:b] for a, b in ((0, trace.length), (7, 500))]
    samples = [np.stack(x, axis=1) if isinstance(x, list) else x for x in read]
    gains = [channel.gain for channel in leads.channels]
    return [leads.names, fs, list(millivolts), gains, trace[1:5], trace.codes.table, samples]


def assert_alike(shard, lead, monkeypatch):
    slow = []
    monkeypatch.setattr(opening, "open_leads", lambda *own: slow.append(own) or open_leads(*own))
    with closing(OpenFiles()) as files:
        quick = opening.Opener(Hints(), lead, 1.0, files)
        for source in discover([shard], Hints()):
            expected = facts(lambda own: open_leads(own, Hints(), lead, 1.0, files), source)
            np.testing.assert_equal(facts(quick.open, source), expected)
    # Six kinds only the first time; 32-bit samples and the two bad kinds each time.
    assert len(slow) == 6 + 3 * 3


@pytest.mark.parametrize("lead", [None, "all", "V1", ["V1", "I"]])
def test_the_short_cut_opens_what_the_long_way_does(shard, lead, monkeypatch):
    assert_alike(shard, lead, monkeypatch)


def test_a_shard_that_was_compressed_afterwards_is_read(shard):
    before = jaxecg.read(shard, record="r9").signal
    with h5py.File(shard, "r+") as file:
        samples = file["samples"].pop("int16")[()]
        file.create_dataset("samples/int16", data=samples, compression="gzip")
    np.testing.assert_array_equal(jaxecg.read(shard, record="r9").signal, before)


def test_damage_is_seen_on_the_short_cut(shard):
    with h5py.File(shard, "r+") as file:
        row = file["channels"][file["records"][9]["first_channel"]]
        file["samples/int16"][row["start"] + 5] += 1
    with closing(OpenFiles()) as files:
        opener, sources = opening.Opener(Hints(), "all", 1.0, files), discover([shard], Hints())
        sound, damaged = (opener.open(sources[k]).stored for k in (0, 9))
        assert np.all(sound[0:9000]) and not np.any(damaged[0:9000])
    assert sound.error is None and f"{shard}: this shard is corrupt" in str(damaged.error)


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
