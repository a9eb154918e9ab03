import threading
from fractions import Fraction

import jax
import numpy as np
import pytest
from helpers import FS, ecg, write_database, write_record
from scipy.signal import resample_poly

import jaxecg
from jaxecg.engine.loader import order
from jaxecg.io.record import Recording, in_memory
from jaxecg.io.shards.writer import Entry, copy_samples, writing_shard
from jaxecg.io.source import Source
from jaxecg.synthetic.shards import write_shards


def write_shard(path, **records):
    entries = [Entry(Source(k, k, ""), Recording(own, True)) for k, own in records.items()]
    with writing_shard(path, entries) as writer:
        for number, entry in enumerate(entries):
            copy_samples(writer, number, entry.recording, "")
    return path


def only_batch(*inputs, **settings):
    ((ids, lengths, signals),) = jaxecg.batches(*inputs, **settings)
    assert isinstance(signals, jax.Array) and (lengths.dtype, signals.dtype) == ("i4", "f4")
    return ids, lengths.tolist(), np.asarray(signals)


@pytest.mark.parametrize("packed", [False, True])
def test_leads_come_in_the_order_asked_for_and_in_millivolts(tmp_path, packed):
    x = np.stack([ecg(12, seed=k).signal + k for k in range(3)], axis=1)
    x[100:110, 1] = np.nan
    folder = tmp_path / "in"
    write_record(folder / "a", x, names=["aVR", "aVL", "aVF"])
    write_record(folder / "b", x[:1000], names=["AVR", "AVF", "AVL"], units=["uV", "mV", "V"])
    write_record(folder / "c", x[:, :2], names=["II", "lead avf"], fmt="32")
    a, b, c = (jaxecg.read(folder / name).signal for name in "abc")
    if packed:
        jaxecg.pack(folder, folder := tmp_path / "shards")
    ids, lengths, found = only_batch(folder, fs=FS, leads=["aVF", "aVL"], seconds=10, size=4)
    expected = np.zeros((4, 3600, 2))
    expected[0], expected[1, :1000] = a[:3600, [2, 1]], b[:, [1, 2]] * [1, 1000]
    expected[2] = c[:3600, 1:] * [1, np.nan]
    assert (ids, lengths) == (["a", "b", "c"], [3600, 1000, 3600, 0])
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_gains_baselines_and_rates_may_differ_within_a_record(tmp_path):
    slow, fast = (np.sin(np.arange(10 * fs) * 9 / fs) for fs in (100, 200))
    wide = in_memory("I", "mV", 100.0, np.rint(2e9 - 1e4 * slow).astype("i4"))
    channels = [
        wide._replace(gain=-1e4, baseline=2e9),
        in_memory("II", "uV", 200.0, 1e12 + 1000 * fast)._replace(baseline=1e12),
    ]
    path = write_shard(tmp_path / "s.h5", r=channels)
    _, _, (found,) = only_batch(path, fs=100, leads="I,II", seconds=10, size=1)
    np.testing.assert_allclose(found[10:-10], np.stack([slow, slow], axis=1)[10:-10], atol=1e-3)


@pytest.mark.parametrize("rate", [128, 257, 360, 1000])
def test_resampling_agrees_with_scipy(tmp_path, rate):
    x = ecg(12, fs=rate, noise_mv=0.05).signal
    path = write_shard(tmp_path / "s.h5", r=[in_memory("II", "mV", float(rate), x)])
    _, lengths, found = only_batch(path, fs=250, seconds=15, size=1)
    expected = resample_poly(x, *Fraction(250, rate).as_integer_ratio(), padtype="edge")
    assert lengths == [len(expected)] and not found[0, len(expected) :].any()
    np.testing.assert_allclose(found[0, : len(expected), 0], expected, atol=2e-3)


def test_an_odd_rate_does_not_drift_and_nothing_is_aliased(tmp_path):
    def tone(hertz, fs):
        return np.sin(2 * np.pi * hertz * np.arange(round(3600 * fs)) / fs)

    x = tone(7, 199.9713) + tone(70, 199.9713)
    path = write_shard(tmp_path / "s.h5", r=[in_memory("II", "mV", 199.9713, x)])
    _, _, found = only_batch(path, fs=100, seconds=3600, size=1)
    np.testing.assert_allclose(found[0, 20:-20, 0], tone(7, 100)[20:-20], atol=5e-3)


def test_bad_records_are_left_out_and_named(tmp_path):
    write_database(folder := tmp_path / "in", 3)
    (folder / "r1.dat").unlink()
    np.save(folder / "plain.npy", 1000 * ecg(20).signal)
    write_record(folder / "pressure", ecg(20).signal, names=["ABP"], units=["mmHg"])
    settings = {"fs": FS, "leads": [0], "seconds": 1, "size": 8, "file_fs": FS}
    found = jaxecg.batches(folder, **settings)
    with pytest.warns(UserWarning, match="left out") as said:
        ((ids, _, signals),) = found
    assert (ids, len(said)) == (["r0", "r2"], 3)
    np.testing.assert_allclose(signals[1], jaxecg.read(folder / "r2").signal[:FS], atol=1e-6)
    causes = {"plain": "states no unit", "pressure": "mmHg", "r1": "r1.dat"}
    assert list(found.failed) == list(causes)
    assert all(
        str(folder / k) in found.failed[k] and v in found.failed[k] for k, v in causes.items()
    )
    _, _, plain = only_batch(folder / "plain.npy", unit="uV", **settings)
    np.testing.assert_allclose(plain[0, :, 0], ecg(20).signal[:FS], atol=1e-6)


def test_damage_in_the_samples_costs_one_record(tmp_path):
    x = np.arange(40_000, dtype=np.int16)
    path = write_shard(
        tmp_path / "s.h5", **{k: [in_memory("I", "mV", 1e3, x + 9 * ord(k))] for k in "abc"}
    )
    content = bytearray(path.read_bytes())
    content[content.index((x + 9 * ord("b")).tobytes()) + 40_000] ^= 1
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="corrupt"):
        ids, lengths, found = only_batch(path, fs=1000, seconds=30, size=3)
    assert (ids, lengths) == (["a", "c"], [30_000, 30_000, 0])
    assert found[:, 0, 0].tolist() == [9 * ord("a"), 9 * ord("c"), 0]


def test_a_misspelt_lead_is_pointed_out(tmp_path):
    path = write_record(tmp_path / "r", ecg(20).signal)
    with pytest.warns(UserWarning, match="record r has none of the leads"):
        _, lengths, found = only_batch(path, fs=FS, leads=["ll"], seconds=1, size=1)
    assert lengths == [FS] and np.isnan(found).all()


def test_hosts_share_a_seeded_shuffle_in_equally_many_batches(tmp_path):
    write_shards(tmp_path, 25, 1, FS)
    first = dict(zip(*only_batch(tmp_path, fs=FS, seconds=1, size=25)[::2], strict=True))

    def ids(**settings):
        found = jaxecg.batches(tmp_path, fs=FS, seconds=1, size=4, **settings)
        count, found = len(found), list(found)
        for batch in found:
            for record, signal in zip(batch.ids, np.asarray(batch.signals), strict=False):
                np.testing.assert_array_equal(signal, first[record])
        assert count == len(found)
        return [batch.ids for batch in found]

    assert np.concatenate(ids()).tolist() == [f"r{k}" for k in range(25)]
    assert ids(seed=0) == ids(seed=0) != ids(seed=1) != ids()
    hosts = [ids(seed=0, part=(index, 3)) for index in range(3)]
    assert [len(own) for own in hosts] == [3, 3, 3]
    assert sorted(record for own in hosts for batch in own for record in batch) == sorted(first)


def test_a_shuffle_of_many_shards_keeps_few_open():
    sources = [Source(f"{k}", f"shard{k // 10}", "shard") for k in range(1000)]
    mixed = [sources[k] for k in order.shuffled(sources, np.ones(len(sources), int), 0)]
    assert sorted(mixed) == sorted(sources) and len({own.path for own in mixed[:40]}) > 15
    assert len({own.path for own in mixed[: 10 * order.MIXED_FILES]}) == order.MIXED_FILES


def test_a_loop_that_is_left_early_leaves_no_thread(tmp_path):
    write_shards(tmp_path, 40, 1, FS)
    before = set(threading.enumerate())
    for batch in jaxecg.batches(tmp_path, fs=FS, seconds=1, size=4, device="cpu"):
        assert batch.signals.devices() == {jax.devices("cpu")[0]}
        break
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"size": 0}, "size must be a whole number"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"seconds": 1e-9}, "less than one sample"),
        ({"fs": -1}, "fs must be a positive"),
        ({"leads": "all"}, "name each"),
        ({"leads": []}, "name each"),
        ({"unit": "mmHg"}, "no voltage"),
        ({"part": (3, 2)}, "no part 3 of 2"),
        ({"device": "gpu"}, "no gpu device"),
        ({"device": 0}, "one of jax.devices"),
    ],
)
def test_bad_arguments_are_named_at_once(tmp_path, settings, message):
    path = write_record(tmp_path / "r", ecg(20).signal)
    with pytest.raises(jaxecg.JaxEcgError, match=message):
        jaxecg.batches(path, **{"fs": FS, "seconds": 1, "size": 1} | settings)
