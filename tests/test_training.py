"""The training code fits the networks that the methods run, and they learn from their inputs."""

from itertools import islice

import jax
import numpy as np
import pytest
from helpers import ecg

from jaxecg.io.weights import load_weights
from jaxecg.methods.labels.classes import FLUTTER, PACED, S, V
from jaxecg.methods.measuring.electrodes import network, network_inputs
from training import (
    arrest_examples,
    arrests,
    beat_examples,
    beats,
    bound_examples,
    bounds,
    corpus,
    denoiser,
    denoiser_examples,
    electrode_examples,
    electrodes,
    label_examples,
    labels,
    model_labels,
    optimise,
    wave_changes,
    wave_examples,
    wave_leads,
    wave_teacher,
    waves,
)
from training.diagnoses import is_acceptable
from training.label_cuts import cuts_from


@pytest.fixture
def folder(data):
    for database in (
        "mitdb",
        "qtdb",
        "ludb",
        "nstdb",
        "svdb",
        "cudb",
        "cinc2017",
        "chapman",
        "vfdb",
    ):
        data(database)
    return data(".")


def assert_like_the_shipped(weights, name):
    assert {k: x.shape for k, x in weights.items()} == {
        k: x.shape for k, x in load_weights(name).items()
    }
    assert all(np.isfinite(x).all() and x.any() for x in weights.values())


@pytest.fixture
def fits(monkeypatch):
    """The loss, the fitted weights and some further batches of every call of `fit`."""
    calls = []

    def recording(loss, weights, batches, *arguments, **options):
        fitted = optimise.fit(loss, weights, batches := iter(batches), *arguments, **options)
        calls.append((jax.jit(loss), fitted, list(islice(batches, 6))))
        return fitted

    for module in (arrests, beats, bounds, labels, wave_teacher, waves):
        monkeypatch.setattr(module, "fit", recording)
    return calls


def rolled(arrays):
    return jax.tree.map(lambda x: np.roll(x, 7, axis=0), arrays)


def assert_learned(fit, mismatched, least_rise):
    """The loss rises if the inputs are those of other examples.

    It would not for weights that are untrained, or that know only how common each answer is.
    """
    loss, weights, batches = fit
    right, wrong = (sum(loss(weights, x) for x in xs) for xs in (batches, map(mismatched, batches)))
    assert wrong / right - 1 > least_rise


def test_a_few_steps_teach_the_beats(folder, fits, monkeypatch):
    monkeypatch.setattr(beats, "NARROW_STEPS", 200)
    monkeypatch.setattr(beats, "WIDE_STEPS", 100)
    # Each teacher compiles for each shape of record.
    monkeypatch.setattr(model_labels, "_TEACHERS", ("mexhat",))
    examples = beat_examples.make_examples(folder, seed=0, count=256, slots=64)
    assert 0.05 < examples.targets.is_beat.mean() < 0.5
    harder = beat_examples.make_examples(folder, 0, 128, 64, beat_examples.excerpt_in_motion)
    assert_like_the_shipped(beats.train([examples], [harder], held_out=0, seed=0), "beats")
    narrow, wide = fits
    assert_learned(narrow, lambda x: (*rolled(x[:2]), x[2]), 0.5)
    assert_learned(wide, lambda x: (x[0]._replace(views=rolled(x[0].views)), x[1]), 0.05)


@pytest.mark.parametrize(
    ("draw", "has_beats"),
    [("_arrest", False), ("excerpt_of_wide_beats", True)],
)
def test_an_arrest_has_no_beats_and_a_ventricular_rhythm_has(folder, draw, has_beats):
    rng = np.random.default_rng(0)
    for _ in range(20):
        excerpt = getattr(beat_examples, draw)(rng, folder, 64 if has_beats else 3600)
        assert np.isfinite(excerpt.signal).all() and np.ptp(excerpt.signal) > 0.5
        assert (len(excerpt.beats) > 3) == has_beats


def test_model_labels_are_the_longest_stretch_on_which_all_methods_agree():
    every = np.arange(1, 13) * 100
    opinions = [every, np.delete(every, 2) + 5, np.sort([*every - 5, 1050])]
    assert model_labels.agreed_beats(opinions, 10).tolist() == list(range(400, 1001, 100))
    assert len(model_labels.agreed_beats([every, every + 50], 10)) == 0
    assert len(model_labels.agreed_beats([every, every[:0]], 10)) == 0


def test_a_delayed_and_inverted_view_has_its_scores_where_the_example_has():
    def scoring_the_level(inputs):
        return (4 * inputs[:, :6].mean(axis=1, keepdims=True)).repeat(4, axis=0).repeat(8, axis=1)

    rng = np.random.default_rng(0)
    made = ecg(6, wave_examples.FS)
    lead = wave_leads.Lead(made.signal, made.fs, made.r / made.fs, np.ones((len(made.r), 8)), 0)
    example = jax.tree.map(lambda x: x[None], wave_examples._example(rng, lead))
    slot = np.resize(np.flatnonzero(example.anchors >= 0)[1:-1], (1, 8))
    batch = waves.Lessons(example.tiles, example.anchors, slot, [], [])
    views = jax.jit(lambda delays: list(waves._views(scoring_the_level, batch, delays)))
    (_, (first, _), _), (_, (second, _), _) = views(np.int32([0, 28]))
    assert np.abs(first.argmax(axis=-1) - 40).max() <= 4
    np.testing.assert_array_equal(first.argmax(axis=-1), second.argmin(axis=-1))


def test_a_p_wave_that_runs_into_the_qrs_ends_at_its_onset_or_is_hidden():
    beats, points = np.array([1.0, 2, 3]), np.full((3, 8), np.nan)
    points[:, 3] = beats - 0.04
    p_waves = (beats - [0.2, 0.12, 0.07])[:, None] + [0, 0.05, 0.1]
    found = wave_changes._p_of_each_beat(wave_leads.Lead(None, 500, beats, points, 0), p_waves)
    np.testing.assert_allclose(found, [[0.8, 0.85, 0.9], [1.88, 1.93, 1.96], [np.inf] * 3])


def test_a_few_steps_teach_the_waves_and_the_bounds(data, folder, fits, monkeypatch):
    data("chapman/measurements.csv")

    def some(database):
        return corpus.load(database)[:: 50 if database.name == "cinc2017" else 4]

    for module in (wave_leads, bound_examples):
        monkeypatch.setattr(module, "load", some)
    for module in (wave_teacher, waves, bounds):
        monkeypatch.setattr(module, "STEPS", 100)
    for module in (wave_teacher, waves):
        monkeypatch.setattr(module, "FINISHING_STEPS", 25)
    examples = wave_examples.make_examples(folder, 0, 200, wave_examples.FINISHING_SOURCES)
    teacher = wave_teacher.train(examples, held_out=0, seed=0)
    teacher = wave_teacher.finish(teacher, examples, held_out=0, seed=0)
    student = waves.train(teacher, [examples], held_out=0, seed=0)
    assert_like_the_shipped(waves.finish(student, teacher, examples, held_out=0, seed=0), "waves")
    monkeypatch.setattr(wave_examples, "make_examples", lambda *_: examples)
    medians = bound_examples.make_examples(folder, seed=0, count=64)
    assert np.isfinite(medians.twelve_leads.lengths).any()
    assert_like_the_shipped(bounds.train(medians, held_out=0, seed=0), "bounds")
    _, of_the_teacher, _, of_the_student, of_the_bounds = fits
    assert_learned(of_the_teacher, lambda x: x._replace(tiles=rolled(x.tiles)), 0.25)
    assert_learned(of_the_student, lambda x: (x[0]._replace(tiles=rolled(x[0].tiles)), x[1]), 0.7)
    assert_learned(
        of_the_bounds, lambda x: x._make(b._make((rolled(b[0]), *b[1:])) for b in x), 0.07
    )


def test_a_few_steps_teach_the_labels(data, folder, fits, monkeypatch):
    data("afdb")
    monkeypatch.setattr(label_examples, "load", lambda database: corpus.load(database)[::7])
    for name in ("_RECORDED", "_STRIPS", "_AT_ONCE"):
        monkeypatch.setattr(label_examples, name, 60)
    # Enough for the rare rhythms to turn up.
    monkeypatch.setattr(label_examples, "_REARRANGED", 180)
    # Each form of window is compiled on its own. This one reaches every weight.
    sources = dict.fromkeys((name for own in labels.FINISHING_BATCH.values() for name in own), 2)
    monkeypatch.setattr(labels, "BATCH", {(32, 2, 0.5): sources})
    examples = label_examples.make_examples(folder, seed=0)
    assert examples.rearranged.beats.allowed[:, [S, V, PACED]].any(axis=0).all()
    assert examples.rearranged.beats.atria[:, FLUTTER].any()
    own, cuts = cuts_from(np.random.default_rng(0), examples, "mostly ventricular", 0, 50, 32)
    lessons, chosen, _ = next(cuts)
    assert (own.counts.cumsum().searchsorted(chosen, "right") == lessons[:, None]).all()
    assert 0.6 < own.beats.allowed[chosen, V].mean() < 0.8
    assert not corpus.is_held_out(own.cohort[lessons], 0).any()
    lessons, chosen, _ = next(
        cuts_from(np.random.default_rng(0), examples, "in runs", 0, 50, 32)[1]
    )
    assert (own.counts.cumsum().searchsorted(chosen, "right") == lessons[:, None]).all()
    ventricular = own.beats.allowed[chosen, V].mean(axis=1)
    assert 0.5 <= ventricular.min() < 0.75 and ventricular.max() == 1
    assert_like_the_shipped(weights := labels.train(examples, 0, seed=0, steps=150), "labels")

    def with_other_beats(windows):
        shapes, rr_s = rolled((windows.beats.shapes, windows.beats.rr_s))
        return windows._replace(beats=windows.beats._replace(shapes=shapes, rr_s=rr_s))

    assert_learned(fits[0], lambda batch: list(map(with_other_beats, batch)), 0.2)
    monkeypatch.setattr(labels, "fit", lambda _, w, *a, **k: {n: x + 2 for n, x in w.items()})
    finished = labels.finish(weights, examples, held_out=0, seed=0)
    np.testing.assert_allclose(finished["head.w"], weights["head.w"] + 3, atol=1e-5)


def test_a_few_steps_teach_the_arrests(data, folder, fits, monkeypatch):
    data("afdb"), data("cinc2015")
    monkeypatch.setattr(
        arrest_examples, "load", lambda path: corpus.load(path)[:: 3 if "db" in path.name else 40]
    )
    examples = arrest_examples.make_examples(folder, seed=0, count=300)
    is_certain = examples.allowed.sum(axis=2) == 1
    assert np.isfinite(examples.lead.steps).all() and examples.allowed.any(axis=2).all()
    assert examples.allowed[is_certain].any(axis=0).all()
    assert_like_the_shipped(arrests.train(examples, corpus.LOCKED, seed=0, steps=100), "arrests")
    assert_learned(fits[0], lambda x: x._replace(lead=rolled(x.lead), height=rolled(x.height)), 0.5)


def test_a_few_steps_teach_the_exchange_of_the_arms(data, folder, monkeypatch):
    data("cinc2011")
    monkeypatch.setattr(electrode_examples, "load", lambda path: corpus.load(path)[::8])
    monkeypatch.setattr(electrodes, "STEPS", 200)
    hearts = electrode_examples.make_examples(folder, seed=0)
    assert_like_the_shipped(weights := electrodes.train(hearts, 0, seed=0), "electrodes")
    unseen = hearts.outlines[corpus.is_held_out(hearts.cohort, 0)]
    examples = electrode_examples.draw(np.random.default_rng(0), unseen, 400)
    called = jax.vmap(lambda x: network(weights, network_inputs(x)).limbs.argmax())(
        examples.outlines
    )
    assert (
        np.mean(called[examples.swapped == 1] == 1)
        > 0.7
        > 0.1
        > np.mean(called[examples.swapped == 0] == 1)
    )


def test_a_few_steps_teach_the_denoiser(data, monkeypatch):
    # One shape of tile compiles once.
    monkeypatch.setattr(denoiser_examples, "_SHAPES", {(64, 22): (1, {"svdb": 1})})
    monkeypatch.setattr(denoiser_examples, "load", lambda path: corpus.load(path)[-9:])
    monkeypatch.setattr(denoiser, "STEPS", 150)
    folder = data("svdb").parent
    data("nstdb")
    excerpts = denoiser_examples.make_excerpts(folder, seed=0, steps=10)
    noise = denoiser_examples.noise_records(folder)
    weights = denoiser.train(excerpts, noise, corpus.LOCKED, seed=0)
    assert_like_the_shipped(weights, "denoiser")
    rng, loss = np.random.default_rng(1), jax.jit(denoiser.loss)
    batch = next(denoiser_examples.batches(rng, excerpts, noise, None))
    assert loss(weights, batch) < loss(denoiser.initial_weights(rng), batch) - 0.5


def test_the_denoiser_s_held_out_weights_get_neither_locked_patients_nor_the_scored_noise(
    monkeypatch,
):
    monkeypatch.setattr(denoiser_examples, "_SHAPES", {(64, 22): (1, {})})
    rng, cohort = np.random.default_rng(0), np.arange(8)
    x = np.where(cohort[:, None] < corpus.FOLDS, rng.standard_normal((8, 64 * 22)), np.nan)
    excerpts = denoiser_examples.Excerpts(x, x, np.full(8, 64), np.full((8, 64), 9.0), cohort)
    channel = np.append(rng.standard_normal(40_000), np.full(20_000, np.nan))
    noise = dict.fromkeys(("bw", "em", "ma"), (channel,))
    batches = denoiser_examples.batches(rng, [excerpts], noise, corpus.LOCKED)
    assert all(np.isfinite(next(batches).noisy.samples).all() for _ in range(10))


def test_a_grade_of_cinc2011_comes_from_its_lists_or_its_header(tmp_path):
    for name, comment in {"1": "", "2": "", "3": "", "4": "# unacceptable"}.items():
        (tmp_path / f"{name}.hea").write_text(f"{name} 12 500 5000\n{comment}")
    (tmp_path / "RECORDS-acceptable").write_text("1\n")
    (tmp_path / "RECORDS-unacceptable").write_text("2\n")
    assert [is_acceptable(tmp_path / name) for name in "1234"] == [True, False, None, False]


def test_every_third_patient_is_locked_with_all_copies_of_its_records(tmp_path):
    names = [f"mitdb/{k}" for k in (100, 101, 118, 200, 201, 202, 203)]
    names += ["nstdb/118e06", "qtdb/sel100", "qtdb/sel203"]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / f"{name}.hea").touch()
    cohorts = np.array([*(corpus.cohort_of(tmp_path / name) for name in names), corpus.NO_FOLD])
    locked = np.array([*names, ""])[corpus.is_held_out(cohorts, corpus.LOCKED)]
    assert list(locked) == ["mitdb/118", "mitdb/203", "nstdb/118e06", "qtdb/sel203"]
    in_folds = sum(corpus.is_held_out(cohorts, fold) for fold in range(corpus.FOLDS))
    assert list(in_folds) == [1] * len(names) + [0] and not corpus.is_held_out(cohorts, None).any()
