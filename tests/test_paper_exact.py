"""The five `:paper` methods against sequential references, and through the engine."""

import ast
from pathlib import Path

import jax
import numpy as np
import papers_by_the_letter as papers
import pytest
from helpers import FS, PUBLISHED, assert_same_beats, ecg, table, write_record

import jaxecg
from jaxecg.engine.arrays import waveform_of
from jaxecg.engine.cutting import plan_tiles
from jaxecg.engine.devices import Sizes
from jaxecg.engine.options import Options
from jaxecg.engine.tiling import FLOATS, WHOLE_SLOTS, Shape
from jaxecg.engine.waveforms import Waveforms
from jaxecg.evaluation.matching import pair
from jaxecg.stages.detect.kernel import beat_kernel
from jaxecg.viz.plot import View, _samples_to_analyse
from jaxecg.viz.stages import method_stages

MADE = ecg(60, ectopic_share=0.1)


def agreeing(expected, found):
    """Beats within a sample of one another, and all beats of either."""
    same = len(pair(expected, found, 1.5)[0])
    return np.array([same, len(expected) + len(found) - same])


def with_a_weak_beat(share):
    made = ecg(60)
    gain = 1 - (1 - share) * np.exp(-(((np.arange(len(made.signal)) - made.r[30]) / 40) ** 6))
    return made.signal * gain


def test_the_references_use_nothing_of_the_product():
    for name in ("papers_by_the_letter", "references"):
        tree = ast.parse(Path(__file__).with_name(f"{name}.py").read_text())
        imports = [n for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
        assert imports and not any("jaxecg" in ast.unparse(node) for node in imports)


@pytest.mark.parametrize("name", PUBLISHED)
def test_real_records_give_the_beats_of_the_reference(data, name):
    # A plain record, and three of the hardest: paced, with tall P waves, and with large ectopy.
    records = [jaxecg.read(data(f"mitdb/{k}.hea"), lead=0) for k in (100, 104, 108, 228)]
    signals, reference = [own.signal[:, 0] for own in records], papers.DETECTORS[name]
    counts = sum(agreeing(reference(x), jaxecg.detect(x, FS, f"{name}:paper")) for x in signals)
    assert counts[1] > 7000 and counts[0] >= 0.995 * counts[1]


@pytest.mark.parametrize("name", PUBLISHED)
def test_synthetic_records_give_the_beats_of_the_reference(name):
    noisy = ecg(60, seed=1, noise_mv=0.05).signal
    for x in (MADE.signal, -MADE.signal, noisy, with_a_weak_beat(0.22), with_a_weak_beat(0.4)):
        same, either = agreeing(papers.DETECTORS[name](x), jaxecg.detect(x, FS, f"{name}:paper"))
        # jaxecg reports no beat within 25 ms of an end.
        assert either > 50 and same >= either - 1


@pytest.mark.parametrize(("name", "share"), [("dwt", 0.4), ("mexhat", 0.22), ("morph", 0.22)])
def test_searching_again_finds_a_weak_beat(name, share):
    x, weak = with_a_weak_beat(share), ecg(60).r[30]
    never = jaxecg.method(f"{name}:paper", overdue_rr=100)
    away = [np.abs(jaxecg.detect(x, FS, method) - weak).min() for method in (never.name, never)]
    assert away[0] < 5 < 100 < away[1]


@pytest.mark.parametrize("name", PUBLISHED)
def test_units_gaps_and_flat_lines(name):
    x, method = ecg(60).signal, f"{name}:paper"
    plain = jaxecg.detect(x, FS, method)
    assert_same_beats(plain, ecg(60).r, within_s=0.1)
    for changed in (x * 1e-6, x * 1e9 + 3e10):
        assert_same_beats(jaxecg.detect(changed, FS, method), plain, within_s=0.003)
    seconds = np.arange(len(x)) / FS
    for fill, start, stop in ((np.nan, 10, 50), (np.nan, 0, 20), (x[20 * FS], 0, 20)):
        gappy = np.where((seconds >= start) & (seconds < stop), fill, x)
        found = jaxecg.detect(gappy, FS, method)
        assert_same_beats(found, plain, outside=(start - 0.5, stop + 0.5))
        assert not np.any((found > (start + 0.5) * FS) & (found < (stop - 0.5) * FS))
    for nothing in (np.full(len(x), 7.0), np.full(len(x), np.nan)):
        assert jaxecg.assess(nothing, FS, method).status == "no_ecg"


def test_the_waves_are_those_of_the_references():
    found = jaxecg.delineate(MADE.signal, FS, "dwt:paper")
    points = np.transpose([found[key] for key in ("qrs_on", "q", "s", "qrs_off")])
    assert np.mean(points == papers.dwt_waves(MADE.signal, found["r"])) > 0.99
    found = jaxecg.delineate(MADE.signal, FS, "kmeans:paper")
    keys = ("qrs_on", "q", "s", "qrs_off", "p_peak", "t_peak")
    points = np.transpose([found[key][1:-1] for key in keys])
    same = np.isclose(points, papers.kmeans_waves(MADE.signal, found["r"]), 0, 1, equal_nan=True)
    assert same.mean(axis=0).min() > 0.95


@pytest.mark.parametrize(("name", "plain"), [("dwt", "without_a8"), ("kmeans", "preprocessed")])
def test_the_denoisers_are_those_of_the_references(name, plain):
    x = MADE.signal + np.sin(np.arange(len(MADE.signal)) / 300)
    away = np.abs(jaxecg.denoise(x, FS, f"{name}:paper") - getattr(papers, plain)(x))
    assert np.percentile(away, 99) < 1e-4 and away.max() < 0.05


def test_another_rate_inside_jit_and_with_its_stages():
    made = ecg(10, fs=250)
    beats = jax.jit(lambda x: jaxecg.device.detect(x, 250, "morph:paper"))(made.signal)
    assert_same_beats(beats.r[: beats.count], made.r, fs=250)
    assert len(method_stages(made.signal, 250, "morph:paper", 1)) == 3


def test_a_small_batch_cuts_no_record(tmp_path):
    # Later beats are too small for the threshold of the first three seconds, and must stay so.
    x = ecg(400).signal * np.where(np.arange(400 * FS) < 100 * FS, 1, 0.1)
    path = write_record(tmp_path / "r", x)
    jaxecg.run(path, tmp_path / "out", method="dwt:paper", batch_seconds=20)
    assert_same_beats(table(tmp_path / "out", "beats").r, ecg(400).r[ecg(400).r < 100 * FS])


def test_each_piece_of_a_long_record_is_a_record_of_its_own_in_plots_too():
    made, cut = ecg(2400), (10752 - 128 - 2) * 64
    x = made.signal * np.where(np.arange(len(made.signal)) < 100 * FS, 1, 0.1)
    expected = made.r[(made.r < 100 * FS) | (made.r >= cut)]
    assert_same_beats(jaxecg.detect(x, FS, "dwt:paper"), expected)
    view = View("dwt:paper", 0, None, False, False, 1)
    assert _samples_to_analyse(view, 1000 * FS, 1010 * FS, 64) == (0, 10748 * 64)
    assert _samples_to_analyse(view, cut, cut + FS, 64)[0] == cut - 128 * 64


def test_only_records_beyond_the_largest_tile_are_cut():
    def tiles(minutes):
        waveform = waveform_of(np.zeros(round(minutes * 60 * FS), np.float32), 64)
        ((shape, pieces),) = plan_tiles(Waveforms([waveform]), WHOLE_SLOTS, whole=True).items()
        return shape.slots, pieces.tiles

    assert [tiles(k) for k in (1, 15, 31.8, 32)] == [(384, 1), (10752, 1), (10752, 1), (10752, 2)]


def test_a_device_without_room_for_a_whole_record_gets_no_smaller_tile():
    sizes, shape = Sizes(Options(whole_records=True), 1, 1 << 28), Shape(1, 10752, 64, FLOATS)
    kernel = beat_kernel("dwt:paper")
    assert sizes.tile_slots[-1] == 10752 and not sizes.shrink(kernel, shape, 10752, 1)
