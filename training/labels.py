"""Fitting the beat classifier.

The classifier learns from the labelled beats of mitdb, svdb and qtdb. It also learns from the
diagnoses of LUDB, chapman and cinc2017, which say whether a strip fibrillates or flutters and which
classes its beats may have. Where svdb's normal beats are irregular, the example teaches nothing
about fibrillation.

A third of the longer examples are constructed. They rearrange one patient's P waves and complexes
into ectopy, aberrant and escape beats, tachycardias, block, flutter or pacing, or into fibrillation
with intervals from the MIT-BIH Atrial Fibrillation Database. A few are wholly synthetic. All are
varied in speed, bandwidth, noise and the mixture of leads, and some have two leads. Training ends
with two gentle runs on more windows whose commonest beat is ectopic, and the weights are the mean
of those two.

The labels' logits are divided by one factor, which was chosen on unlocked patients that the weights
had not seen. It is a little larger than would fit those best, since other databases are harder.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from jaxecg.methods.common.layers import Weights
from jaxecg.methods.labels.classes import ATRIAL_RHYTHMS, FLUTTER, KINDS, ORDINARY, N
from jaxecg.methods.labels.classifier import (
    LEAD_HEADS,
    RHYTHM_DILATIONS,
    Templates,
    beat_probabilities,
    opinion,
    probabilities,
    templates_of,
)
from jaxecg.methods.labels.shapes import QRS, SHAPE, spectrum_of_shapes
from jaxecg.methods.labels.verdict import SAMPLE_RUN
from training.label_cuts import Cuts, cuts_from
from training.label_examples import Beats, Curriculum, Examples
from training.optimise import fit, random_layers, random_separable

STEPS, FINISHING_STEPS = 12_000, (2_500, 5_000)
_FIRST, _SECOND, _RHYTHM, _BANDS = 32, 48, 32, 8
#: The weights in the loss of the first look and of the atrial rhythm, beside the kinds of beat.
_FIRST_LOOK_WEIGHT, _ATRIAL_WEIGHT = 0.3, 0.7
#: Templates come from so many runs of beats.
_RUNS = 6
#: By their beats, their leads and the share that get templates: the windows from each source.
Batch = dict[tuple[int, int, float], dict[str, int]]
BATCH: Batch = {
    (192, 1, 0.75): {"recorded": 10, "rearranged": 3, "rare": 3, "in runs": 1},
    (64, 2, 0): {"recorded": 5, "strips": 2, "rearranged": 2, "rare": 1},
    (48, 1, 0): {"recorded": 3, "strips": 12, "rearranged": 2, "rare": 1},
    (16, 1, 0): {"recorded": 12, "strips": 28, "rearranged": 12, "rare": 6},
}
FINISHING_BATCH: Batch = BATCH | {
    (192, 1, 0.75): BATCH[192, 1, 0.75] | {"in runs": 3, "atrial runs": 2, "mostly ventricular": 1},
    (48, 1, 0): BATCH[48, 1, 0] | {"strips": 20, "mostly ventricular": 1},
}
#: These sources have their own share of windows that get templates.
_SAMPLED = {"in runs": 1, "mostly ventricular": 0.2, "atrial runs": 0.5}


class Windows(NamedTuple):
    beats: Beats
    #: The beats that give each window its templates; None if all give their own.
    sample: Beats | None
    uses_sample: Bool[np.ndarray, " windows"]


def _inputs(beats: Beats) -> tuple[jax.Array, jax.Array, jax.Array]:
    return jnp.moveaxis(beats.shapes, 1, -1), beats.rr_s, beats.present.astype(jnp.float32)


def _loss_sum(weights: Weights, windows: Windows) -> jax.Array:
    beats, sample, uses_sample = windows
    if sample is None:
        nothing = jnp.zeros_like(beats.shapes[:, 0])
        templates = Templates(nothing, nothing, nothing[:, 0, 0], uses_sample)
    else:
        templates = jax.vmap(partial(templates_of, weights))(*_inputs(sample))

    def of_window(inputs: tuple, templates: Templates, allowed: jax.Array, atria: jax.Array):
        logits = opinion(weights, *inputs, templates)

        def surprise(chances: list[jax.Array], true: jax.Array) -> jax.Array:
            return -jnp.log((jnp.stack(chances) * true.T).sum(axis=0) + 1e-6)

        rhythms = probabilities(logits.atria)
        total = surprise(beat_probabilities(probabilities(logits.kinds), rhythms), allowed)
        total += _FIRST_LOOK_WEIGHT * surprise(probabilities(logits.first_look), allowed)
        return total + _ATRIAL_WEIGHT * surprise(rhythms, atria)

    templates = templates._replace(are_given=uses_sample)
    each = jax.vmap(of_window)(_inputs(beats), templates, beats.allowed, beats.atria)
    return (beats.present * each).sum()


def loss(weights: Weights, batch: list[Windows]) -> jax.Array:
    beats = sum(windows.beats.present.size for windows in batch)
    return sum(_loss_sum(weights, windows) for windows in batch) / beats


def _windows(
    rng: np.random.Generator, examples: Examples, cuts: Iterator[Cuts], leads: int, sampled: float
) -> Iterator[Windows]:
    """Endless windows from these cuts.

    `sampled` is the share of the windows that get their templates from their whole lesson.
    """
    starts = examples.starts
    run, in_run = np.divmod(np.arange(_RUNS * SAMPLE_RUN * (sampled > 0)), SAMPLE_RUN)
    for lesson, chosen, length in cuts:
        (rows, size), counts = chosen.shape, examples.counts[lesson, None]
        spread = (run + rng.random((rows, 1))) / _RUNS * (counts - SAMPLE_RUN).clip(0)
        chosen = np.hstack([chosen, starts[lesson, None] + spread.astype(int) + in_run])
        inside = np.hstack([np.arange(size) < length[:, None], in_run < counts])
        has_rr = inside & (np.append(np.arange(size), in_run) > 0)
        beats = Beats(*(x.take(chosen, 0, mode="clip") for x in examples.beats))
        rr_s = np.where(has_rr, beats.rr_s, np.float32(np.nan))
        beats = beats._replace(rr_s=rr_s, present=beats.present & inside)
        beats = beats._replace(shapes=_as_another_patient(rng, beats, leads, size))
        window_beats, sample = (
            Beats(*(x[:, part] for x in beats)) for part in (np.s_[:size], np.s_[size:])
        )
        yield Windows(window_beats, sample if sampled else None, rng.random(rows) < sampled)


def _as_another_patient(
    rng: np.random.Generator, beats: Beats, leads: int, size: int
) -> np.ndarray:
    """The beats' shapes, randomly changed.

    There are few patients, and the network must not know them by their complexes.

    Each window gets its own mixture of the two leads, and the beats after the first `size` may get
    another, as after a change of posture. Then P, the QRS and T each have a gain, all complexes
    take on some of another window's, and they may be pulled towards the normal one.
    """
    both, rows = beats.shapes.astype(np.float32).transpose(0, 2, 1, 3), len(beats.shapes)

    def sometimes(low: float, high: float, share: float) -> np.ndarray:
        each = (rows, leads, 1, 1)
        return (rng.uniform(low, high, each) * (rng.random(each) < share)).astype(np.float32)

    lead, other = both[:, :leads], both[:, ::-1][:, :leads]
    shapes = lead + sometimes(-0.4, 0.4, 0.5) * other
    shapes[:, :, size:] += sometimes(-0.9, 0.9, 0.3) * other[:, :, size:]
    shapes[:, :, size:] *= np.exp(sometimes(-0.7, 0.7, 0.4))
    if leads > 1:
        # A lead that is lost in noise.
        noise = rng.standard_normal(shapes[:, 1].shape, np.float32).cumsum(axis=2) / 4
        lost = sometimes(0.1, 3, 0.12)[:, 1]
        shapes[:, 1] = shapes[:, 1] * (lost < 2) + lost * noise

    normal = (beats.allowed[..., N] & beats.present).astype(np.float32)[:, None, None]
    usual = normal @ shapes / np.maximum(normal.sum(axis=3, keepdims=True), 1)
    in_complex = (np.arange(SHAPE) >= QRS.start).astype(np.float32)
    pull = sometimes(0, 0.5, 0.4) * in_complex
    added = pull * usual + sometimes(-0.5, 0.5, 0.4) * in_complex * np.roll(usual, 1, 0)
    # Many leads hardly show P, and then the rhythm has to tell.
    shows_flutter = (beats.atria[..., FLUTTER] & ~beats.atria[..., ORDINARY]).any(axis=1)[
        :, None, None, None
    ]
    added -= sometimes(0.5, 1, 0.25) * ~shows_flutter * (1 - in_complex) * usual
    wave = np.digitize(range(SHAPE), (QRS.start, QRS.stop))
    gain = np.exp(rng.normal(0, (0.4, 0.25, 0.3), (rows, leads, 1, 3))[..., wave], dtype=np.float32)
    return (shapes * ((1 - pull) * gain) + added * gain).transpose(0, 2, 1, 3)


def _joined(*parts: Iterator[Windows]) -> Iterator[Windows]:
    return (
        jax.tree.map(lambda *x: np.concatenate(x), *parts_of_batch)
        for parts_of_batch in zip(*parts, strict=True)
    )


def random_weights(rng: np.random.Generator) -> Weights:
    sizes = {
        "first": (SHAPE + 32, _FIRST),
        "usual": (SHAPE, _FIRST),
        "first_look": (_FIRST, KINDS),
        "second": (_FIRST + SHAPE + 2 * _BANDS + 39, _SECOND),
        "window": (_FIRST + SHAPE, _SECOND),
        "cluster": (_FIRST + 2, _SECOND),
        "trust": (_SECOND, LEAD_HEADS),
        "down": (_SECOND + 2, _RHYTHM),
        "up": (_RHYTHM, _SECOND),
        "head": (_SECOND, KINDS + len(ATRIAL_RHYTHMS)),
    }
    weights = random_layers(rng, sizes) | random_separable(rng, "rhythm", _RHYTHM, RHYTHM_DILATIONS)
    for name, units in (("first", _FIRST), ("second", _SECOND), ("last", _SECOND)):
        weights |= random_separable(rng, name, units, [1])
    return {name: 0.7 * value for name, value in weights.items()} | {
        "in_step.w": spectrum_of_shapes(np.linspace(2.5, 6.5, _BANDS)),
        "free.w": spectrum_of_shapes(np.linspace(3.5, 8.5, _BANDS)),
    }


def _batches(
    rng: np.random.Generator, examples: Curriculum, held_out: int | None, batch: Batch
) -> Iterator[list[Windows]]:
    def windows(source: str, rows: int, size: int, leads: int, sampled: float) -> Iterator[Windows]:
        source_examples, cuts = cuts_from(rng, examples, source, held_out, rows, size)
        return _windows(
            rng, source_examples, cuts, leads, sampled and _SAMPLED.get(source, sampled)
        )

    groups = [
        _joined(*(windows(source, rows, *form) for source, rows in sources.items()))
        for form, sources in batch.items()
    ]
    return map(list, zip(*groups, strict=True))


def train(examples: Curriculum, held_out: int | None, seed: int, steps: int = STEPS) -> Weights:
    rng = np.random.default_rng(seed)
    batches = _batches(rng, examples, held_out, BATCH)
    return fit(loss, random_weights(rng), batches, steps, 0.012, 0.1, muon=True)


def finish(
    weights: Weights,
    examples: Curriculum,
    held_out: int | None,
    seed: int,
    steps: Sequence[int] = FINISHING_STEPS,
) -> Weights:
    """Gentle runs with more of the rhythms in which the commonest beat is not the normal one.

    Each run loses some rare rhythm or other, and the mean of their weights loses fewer.
    """
    batches = _batches(np.random.default_rng(seed + 1), examples, held_out, FINISHING_BATCH)
    ends = []
    for count in steps:
        weights = fit(loss, weights, batches, count, 0.003, 0.1, muon=True)
        ends.append(weights)
    return {name: np.mean([end[name] for end in ends], axis=0) for name in weights}
