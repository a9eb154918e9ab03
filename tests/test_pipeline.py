"""The path from records to devices and back, mostly with a kernel that returns its samples."""

import gc
import json
import sys
import threading
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import FS, assert_same_beats, cli, ecg, in_new_process, write_record
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxecg
from jaxecg.engine import feeder
from jaxecg.engine.arrays import waveform_of
from jaxecg.engine.devices import Demand, Sizes
from jaxecg.engine.kernel import Kernel, Result
from jaxecg.engine.options import Options
from jaxecg.engine.pipeline import Pipeline
from jaxecg.engine.stitching import stitch_samples
from jaxecg.engine.stream import Stream
from jaxecg.engine.tiling import FLOATS, Shape, Waveform, codes_of
from jaxecg.engine.timings import Timings
from jaxecg.stages.delineate.waves import wave_kernel
from jaxecg.stages.detect.kernel import beat_kernel
from jaxecg.synthetic.shards import write_shards

SAME = Kernel("same", lambda tile: tile.samples[:, 0], each_lead=True, gives_samples=True)
PER_SLOT = 8
#: Only a fault makes a test wait this long.
PATIENCE_S = 120


def returned(stream):
    """Each lead of each waveform, as it comes back from the device."""
    leads = [np.full(t.length, np.inf) for t in stream.waveforms.kinds for _ in range(t.leads)]

    def keep(lead, start, samples):
        leads[lead][start : start + len(samples)] = samples

    stitch_samples(SAME, stream, keep)
    return leads


@pytest.fixture
def cards(monkeypatch):
    """Four devices that return what they are sent. `before(number)` is called for each call."""

    class Card(feeder.Feeder):
        def send(self, stored):
            cards.sent.append(self.device.id)
            return stored

        def compute(self, sent, call):
            cards.before(self.device.id)
            return Result(sent.samples[call.first : call.first + call.rows].copy(), None)

    cards = SimpleNamespace(sent=[], before=lambda number: None)
    memory = {"bytes_limit": 1 << 30}
    devices = [SimpleNamespace(id=k, memory_stats=lambda: memory) for k in range(4)]
    monkeypatch.setattr(feeder, "feeders", lambda kind: [Card(own) for own in devices])
    return cards


def through_a_pipeline(units, options, at_once=64):
    with closing(Pipeline(options, overlap=True)) as pipeline:
        return dict(pipeline.each([(own, Demand(len(units), at_once)) for own in units], 3))


def test_four_devices_get_equal_shares_in_full_batches(tmp_path):
    loads = {"strips": (8000, 10), "half-hours": (48, 1800), "days": (3, 86_400)}
    for name, (count, seconds) in loads.items():
        write_shards(tmp_path / name, count, seconds, fs=90)
    script = Path(__file__).with_name("four_devices.py")
    report = json.loads(in_new_process(sys.executable, script, *loads, cwd=tmp_path).stdout)
    for name, (count, seconds) in loads.items():
        rows, filled, told = (report[name][key] for key in ("rows", "filled", "timings"))
        assert sorted(filled) == ["0", "1", "2", "3"]
        for device, tiles in filled.items():
            share, full = tiles / sum(filled.values()), tiles / rows[device]
            assert 0.2 <= share <= 0.3 and full >= 0.9, (name, device)
            own = told["devices"][f"cpu:{device}"]
            assert (own["share"], own["full"]) == pytest.approx((share, full))
        r = pd.read_parquet(tmp_path / f"{name}.out" / "beats").r
        assert sorted(r) == sorted([*range(32, seconds * 90 - 2, 64)] * count)


RECORD = st.tuples(st.sampled_from([0, 5, 400, 1400, 30_000]), st.integers(1, 2), st.booleans())


@given(
    st.lists(st.tuples(st.lists(RECORD, max_size=5), st.integers(1, 3)), min_size=1, max_size=8),
    st.sampled_from([1, 2, 64]),
)
@settings(max_examples=60)
def test_units_that_share_batches_get_their_own_samples_back(cards, units, at_once):
    rng, options = np.random.default_rng(0), Options(batch_slots=2560)

    def work(records, passes):
        with Stream([waveform_of(x, PER_SLOT) for x in records], options, keep=True) as stream:
            return [returned(stream) for _ in range(passes)]

    made = [
        [rng.integers(-99, 99, (n, leads)).astype("hf"[floats]) for n, leads, floats in records]
        for records, _ in units
    ]
    for x in (x for records in made for x in records if len(x)):
        x[len(x) // 2] = x[len(x) // 5] = 0
    work = [partial(work, records, own[1]) for records, own in zip(made, units, strict=True)]
    found = through_a_pipeline(work, options, at_once)
    for number, (records, (_, passes)) in enumerate(zip(made, units, strict=True)):
        expected = [lead.tolist() for x in records for lead in x.T]
        assert [[lead.tolist() for lead in own] for own in found[number]] == [expected] * passes


def test_a_device_that_blocks_holds_up_neither_the_others_nor_all_memory(cards):
    calls, reads, others_are_done, seen = [], [], threading.Event(), []

    def before(number):
        calls.append(number)
        if sum(own != 0 for own in calls) >= 15:
            others_are_done.set()
        if number == 0 and not seen:
            seen.append(others_are_done.wait(PATIENCE_S))
            threading.Event().wait(0.3)
            seen.append(len(reads))

    class Counted:
        def __getitem__(self, span):
            reads.append(span)
            return np.ones(span.stop - span.start)

    cards.before, tiles = before, 400
    waveform = Waveform(Counted(), tiles * 1024 * PER_SLOT, 1, PER_SLOT)
    with Stream([waveform], Options(batch_slots=1280)) as stream:
        assert np.all(returned(stream)[0] == 1)
    # Twelve batches may wait, and the blocked device is dealt every fourth.
    assert seen[0] and seen[1] <= 4 * 12 < tiles <= len(reads)


def test_an_error_lets_the_units_under_way_end_and_leaves_no_thread(cards):
    options, begun = Options(), threading.Barrier(2, timeout=PATIENCE_S)

    def work(fails):
        begun.wait()
        with Stream([Waveform(np.ones(400), 400, 1, PER_SLOT)], options) as stream:
            if fails:
                raise jaxecg.JaxEcgError("the disk is full")
            return returned(stream)[0].sum()

    before, ended = set(threading.enumerate()), []
    with (
        closing(Pipeline(options, overlap=True)) as pipeline,
        pytest.raises(ValueError, match="full"),
    ):
        ended.extend(pipeline.each([(partial(work, k), Demand(2, 2)) for k in range(2)], 2))
    assert ended == [(0, 400)] and set(threading.enumerate()) <= before


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", ">i2", "u2", "i4"])
def test_integers_are_converted_on_the_device(dtype):
    limits = np.iinfo(dtype)
    x = np.random.default_rng(0).integers(limits.min, limits.max, (12_000, 2), endpoint=True)
    x[[0, 1, 5000, -1], 0], x[77] = limits.min, limits.max
    offsets = [limits.max - 3, -9]
    codes = codes_of(np.dtype(dtype), [1, -1], offsets, [limits.min, None])
    with Stream([Waveform(x.astype(dtype), len(x), 2, PER_SLOT, None, codes)], Options()) as stream:
        found = np.transpose(returned(stream))
    expected = (x * [1, -1] - offsets).astype(np.float32)
    expected[x[:, 0] == limits.min, 0] = np.nan
    np.testing.assert_array_equal(found, expected)


def test_all_stages_share_one_sending_of_the_stored_integers(tmp_path, monkeypatch):
    sent, programs = [], []

    def send(self, stored, real=feeder.Feeder.send):
        sent.append(stored.samples.dtype)
        return real(self, stored)

    def compiled(name, *rest, real=feeder.compiled):
        programs.append(name)
        return real(name, *rest)

    monkeypatch.setattr(feeder.Feeder, "send", send)
    monkeypatch.setattr(feeder, "compiled", compiled)
    x = np.stack([ecg(20).signal] * 2, axis=1)
    x[3000:3010] = np.nan
    for name in "abc":
        write_record(tmp_path / "in" / name, x)
    summary = jaxecg.run(tmp_path / "in", tmp_path / "out", waves=True, lead="all")
    assert (summary.done, sent) == (3, [np.int16])
    # Once for the leads together and once for each alone, however many tiles have gaps.
    assert programs.count("detect_fusion") == 2
    assert (
        programs.count("gaps") == programs.count("tiles") == 2 + programs.count("delineate_fusion")
    )


@pytest.mark.parametrize("memory", [None, 16 << 30])
@pytest.mark.parametrize("kernel", [beat_kernel("fusion"), wave_kernel("fusion")])
@pytest.mark.parametrize(("leads", "slots"), [(1, 64), (12, 64), (3, 3584)])
def test_each_call_after_running_out_of_memory_is_smaller(memory, kernel, leads, slots):
    sizes, calls = Sizes(Options(), 1, memory), []
    for _ in range(30):
        shape = Shape(leads, min(slots, sizes.tile_slots[-1]), 64, FLOATS)
        batch = sizes.batch_slots(shape, 10**6, Demand())
        rows = sizes.call_rows(kernel, shape, batch)
        calls.append(rows * shape.slots)
        if not sizes.shrink(kernel, shape, batch, rows):
            break
    assert calls == sorted(set(calls), reverse=True) and calls[-1] == min(slots, 1280) < calls[0]


def test_running_out_of_memory_shrinks_the_batch(monkeypatch):
    tried = []

    def compiled(name, function, device, tile, real=feeder.compiled):
        tried.append(tile.recorded.size)
        if tile.recorded.size > limit:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return real(name, function, device, tile)

    monkeypatch.setattr(feeder, "compiled", compiled)
    monkeypatch.setattr("jaxecg.engine.devices._CPU_TILES", 8)
    limit = 1280
    assert_same_beats(jaxecg.detect_batch([ecg(200).signal], FS)[0], ecg(200).r)
    assert tried == [28_160, 14_080, 6400, 2560, 1280]
    limit = 0
    with pytest.raises(jaxecg.JaxEcgError, match="no memory left"):
        jaxecg.detect(ecg().signal, FS)


def test_the_batch_follows_device_memory_and_the_work():
    def slots(gigabytes, tiles):
        sizes = Sizes(Options(), 1, gigabytes and gigabytes << 30)
        return sizes.batch_slots(Shape(1, 64, 64, FLOATS), tiles, Demand())

    assert slots(80, 10**6) == 4 * slots(4, 10**6) > slots(4, 10**6) > slots(None, 10**6)
    assert slots(80, 10) == slots(None, 10)


@pytest.mark.parametrize(
    ("reading", "writing", "busy", "limit"),
    [(9, 3, 2, "reading"), (3, 9, 2, "writing"), (30, 20, 9, "device"), (3, 3, 4, "device")],
)
def test_the_timings_name_the_limit(reading, writing, busy, limit):
    half, whole = Timings(), Timings()
    half.host |= {"reading": reading / 2, "writing": writing / 2}
    half.devices["cuda:0"] |= {
        "busy_s": busy / 2,
        "open_s": 5,
        "slots": 9,
        "room": 10,
        "batches": 1,
    }
    whole.add(half), whole.add(half)
    told = whole.described()
    assert (told["limit"], told["devices"]["cuda:0"]["busy"]) == (limit, busy / 10)


@pytest.mark.parametrize("frozen", [False, True])
def test_a_run_leaves_the_garbage_collector_as_it_was(tmp_path, request, frozen):
    request.addfinalizer(gc.unfreeze)
    (gc.freeze if frozen else gc.unfreeze)()
    own = [object()]
    jaxecg.run(write_record(tmp_path / "r", ecg(20).signal), tmp_path / "out")
    # A frozen object is no longer among the referrers that the collector knows.
    assert any(x is own for x in gc.get_referrers(own[0])) and bool(gc.get_freeze_count()) == frozen


def test_a_run_tells_its_timings(tmp_path):
    path = write_record(tmp_path / "r", ecg(20).signal)
    said = cli("run", path, "-o", tmp_path / "out").stderr
    (kept,) = (json.loads(file.read_text()) for file in tmp_path.glob("out/.jaxecg/timing-*"))
    assert f"Busy: cpu:0 {kept['devices']['cpu:0']['busy']:.0%}" in said
    assert kept["limit"] in said and min(kept["reading_s"], kept["writing_s"]) > 0
    assert jaxecg.run(path, tmp_path / "out").timings == {}
