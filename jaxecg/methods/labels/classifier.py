"""A network that labels a window of beats from all its leads, in two looks.

The first look compares each beat with the window's commonest shape and with its neighbours. The
second compares it with the beats that seemed normal, nearby and in the whole record. It also hears
what the first made of all beats of the same shape, and sees the rhythm far to either side.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.methods.common.layers import Weights, compress, relu
from jaxecg.methods.labels import features
from jaxecg.methods.labels.classes import KINDS, ORDINARY, N, S, V
from jaxecg.methods.labels.context import (
    BLOCK,
    PerBeat,
    block_sums,
    delayed,
    local_mean,
    to_beats,
    window_mean,
)
from jaxecg.methods.labels.features import Intervals, PerWave, Shapes
from jaxecg.methods.labels.layers import Units, dense, stacked, with_neighbours
from jaxecg.methods.labels.shapes import QRS

#: In blocks of beats. Together they reach 124 beats to either side.
RHYTHM_DILATIONS = (1, 2, 4, 8, 16)
#: The leads are weighed apart for so many parts of the second look, such as P and the QRS.
LEAD_HEADS = 2
#: A difference from the normal shape is small beside the shape itself.
_DIFFERENCE_GAIN = 2
#: The atrial spectrum is a mean over so many beats on either side, and nowhere below this.
_SPECTRUM_REACH, _LEAST_POWER = 12, 1e-3
#: So often readers agree that an early beat in fibrillation is normal. The others call it S.
_AGREEMENT = 0.85
#: The clarity of a lead without any. It counts only where no lead has more.
_LEAST_CLARITY = 1e-4

InLeads = Float[Array, "leads shape beats"]


class Templates(NamedTuple):
    """What a patient's beats are like, from beats all over the record."""

    #: The mean shapes of the beats that seem normal, and ventricular; in the signal's unit.
    normal: Float[Array, "*windows leads shape"]
    ventricular: Float[Array, "*windows leads shape"]
    #: The mean log RR between normal beats.
    log_rr: Float[Array, "*windows"]
    #: False for a window that is its whole record, and gives its own templates.
    are_given: Bool[Array, "*windows"]


class Opinion(NamedTuple):
    """The classifier's logits."""

    first_look: Float[Array, "kinds beats"]
    #: In an ordinary atrial rhythm. In the others, an S is an N.
    kinds: Float[Array, "kinds beats"]
    atria: Float[Array, "rhythms beats"]


class _Lead(NamedTuple):
    """The first look at one lead."""

    #: Times `gain`, which makes the usual QRS upright and of unit size.
    shapes: Shapes
    gain: Float[Array, "*leads"]
    energy: PerWave
    units: Units
    #: From 0 for a flat or noisy lead to 1 for one whose complexes repeat exactly.
    clarity: PerBeat


class _FirstLook(NamedTuple):
    leads: _Lead
    units: Units
    logits: Float[Array, "kinds beats"]
    #: The weight of each beat as a normal one, and as a ventricular one.
    normal: PerBeat
    ventricular: PerBeat


def probabilities(logits: Float[Array, "choices beats"]) -> list[PerBeat]:
    odds = jnp.exp(logits - reduce(jnp.maximum, lax.stop_gradient(logits)))
    return list(odds / odds.sum(axis=0))


def beat_probabilities(kinds: list[PerBeat], atria: list[PerBeat]) -> list[PerBeat]:
    """The probability of each class.

    Where the atria fibrillate or flutter, an early conducted beat is normal.
    """
    moved = kinds[S] * (1 - atria[ORDINARY]) * _AGREEMENT
    return [kinds[N] + moved, kinds[S] - moved, *kinds[V:]]


def _look_at_lead(
    weights: Weights, rr: Intervals, timing: features.Timing, present: PerBeat, shapes: Shapes
) -> _Lead:
    shapes, usual, gain = features.upright_and_usual(shapes, present, rr)
    energy = features.by_wave(shapes**2)
    like_usual = features.likeness(shapes, energy, usual)
    like_last = features.likeness(shapes, energy, stored(delayed(shapes, 1)))
    inputs = stacked(compress(shapes), timing, like_usual, like_last[:2])
    units = relu(dense(weights, "first", inputs) + dense(weights, "usual", compress(usual)))
    repeats = relu(jnp.maximum(like_last.correlation, like_usual.correlation)[2:].mean(axis=0))
    clarity = local_mean(repeats, present, 2 * BLOCK) ** 2 + _LEAST_CLARITY
    return _Lead(shapes, gain, energy, stored(present * units), clarity)


def _over_leads(x: Float[Array, "leads *rows beats"], weight: Array) -> Float[Array, "*rows beats"]:
    return x[0] if len(x) == 1 else (x * weight).sum(axis=0) / weight.sum(axis=0)


def _first_look(weights: Weights, shapes: InLeads, rr: Intervals, present: PerBeat) -> _FirstLook:
    leads = jax.vmap(partial(_look_at_lead, weights, rr, features.timing(rr), present))(shapes)
    units = _over_leads(leads.units, leads.clarity[:, None])
    units = stored(present * with_neighbours(weights, "first0", units))
    logits = dense(weights, "first_look", units)
    seems = probabilities(lax.stop_gradient(logits))
    normal, ventricular = (stored(present * (seems[k] ** 2 + 1e-3)) for k in (N, V))
    return _FirstLook(leads, units, logits, normal, ventricular)


def _templates(first: _FirstLook, rr: Intervals) -> Templates:
    normal, ventricular = (
        window_mean(first.leads.shapes, weight) / first.leads.gain[:, None]
        for weight in (first.normal, first.ventricular)
    )
    log_rr = window_mean(rr.log, features.between_normal(rr, first.normal))
    return Templates(normal, ventricular, log_rr, jnp.array(True))


def templates_of(weights: Weights, shapes: InLeads, rr_s: PerBeat, present: PerBeat) -> Templates:
    """The patient's templates, from short runs of beats that are spread over a record."""
    rr = Intervals.of(rr_s)
    return _templates(_first_look(weights, shapes, rr, present), rr)


def _log_power(bands: Float[Array, "shape cosines_and_sines"], shapes: Shapes) -> Units:
    real, imaginary = jnp.split(matmul(bands.T, shapes), 2)
    return 1 + jnp.log(real**2 + imaginary**2 + _LEAST_POWER) / 3


def _atrial_spectra(weights: Weights, nearby: Shapes, difference: Shapes, normal: PerBeat) -> Units:
    """The learnt spectra of the atrial waves that keep step with the beats, and of the rest."""
    in_step = _log_power(weights["in_step.w"], stored(compress(nearby[:, ::BLOCK])))
    free = _log_power(weights["free.w"], difference)
    return stacked(to_beats(in_step), local_mean(free, normal, _SPECTRUM_REACH))


def _compare_lead(
    weights: Weights, normal: PerBeat, lead: _Lead, *templates: Float[Array, " shape"]
) -> Units:
    shapes, gain, energy, *_ = lead
    nearby = features.normal_shapes(shapes, normal)
    like_nearby = features.likeness(shapes, energy, nearby)
    like_normal, like_ventricular = (
        features.likeness(
            shapes, energy, (gain * template[:, None]).clip(-features.LARGEST, features.LARGEST)
        )
        for template in templates
    )
    difference = stored(compress(_DIFFERENCE_GAIN * (shapes - nearby)))
    return stacked(
        difference,
        _atrial_spectra(weights, nearby, difference, normal),
        like_nearby,
        features.distinctness(like_nearby.log_distance, normal),
        like_normal[:2],
        like_ventricular.log_distance[2:],
    )


def _of_clusters(weights: Weights, first: _FirstLook, present: PerBeat) -> Units:
    """What the first look made of all beats with the same QRS and T."""
    complexes = first.leads.shapes[:, QRS.start :]
    if len(complexes) > 1:
        complexes *= window_mean(first.leads.clarity, present)[:, None, None]
    leanings = jnp.stack([first.normal, first.ventricular])
    members = features.clusters(stacked(complexes), present, leanings)
    counts = members.sum(axis=1)
    inputs = stacked(
        matmul(first.units, members.T) / (counts + 0.5),
        2 * jnp.sqrt(counts / (counts.sum() + 1)),
        2 * lax.rsqrt(counts + 1),
    )
    # With so few clusters, these sums take less time than a product.
    told, members = stored(dense(weights, "cluster", inputs)), stored(members)
    return reduce(jnp.add, [told[:, k, None] * member for k, member in enumerate(members)])


def _second_look(
    weights: Weights,
    first: _FirstLook,
    timing: Float[Array, "features beats"],
    present: PerBeat,
    templates: Templates,
) -> Units:
    of_window = window_mean(first.units, present)[:, None]
    shared = _of_clusters(weights, first, present)

    def of_lead(lead: _Lead, *shapes: Array) -> Units:
        inputs = stacked(first.units, timing, _compare_lead(weights, first.normal, lead, *shapes))
        usual = compress(window_mean(lead.shapes, first.normal))[:, None]
        hidden = dense(weights, "second", inputs) + dense(
            weights, "window", stacked(of_window, usual)
        )
        return stored(present * relu(hidden + shared))

    units = jax.vmap(of_lead)(first.leads, templates.normal, templates.ventricular)
    if len(units) == 1:
        return units[0]
    trust = jnp.exp(compress(jax.vmap(partial(dense, weights, "trust"))(units)))
    weight = (trust * first.leads.clarity[:, None])[:, :, None]
    heads = units.reshape(len(units), LEAD_HEADS, -1, len(present))
    return stacked(_over_leads(heads, weight))


def opinion(
    weights: Weights, shapes: InLeads, rr_s: PerBeat, present: PerBeat, given: Templates | None
) -> Opinion:
    """The classifier's logits for a window of beats.

    `rr_s` is NaN where unknown. `present` is 0 for padding, and for beats in unusable signal.
    """
    rr = Intervals.of(rr_s)
    first = _first_look(weights, shapes, rr, present)
    templates = _templates(first, rr)
    if given:
        templates = jax.tree.map(partial(jnp.where, given.are_given), given, templates)
    templates, steps = lax.stop_gradient(templates), features.rate_steps(rr)
    timing = stacked(features.normal_timing(rr, first.normal, templates.log_rr), to_beats(steps))
    units = _second_look(weights, first, timing, present, templates)
    units = stored(present * with_neighbours(weights, "second0", units))

    has_beats = (block_sums(present) > 0).astype(jnp.float32)
    inputs = stacked(block_sums(units) / BLOCK, steps)
    rhythm = has_beats * relu(dense(weights, "down", inputs))
    for number, apart in enumerate(RHYTHM_DILATIONS):
        rhythm = stored(has_beats * with_neighbours(weights, f"rhythm{number}", rhythm, apart))
    units = stored(units + to_beats(dense(weights, "up", rhythm)))
    logits = dense(weights, "head", relu(with_neighbours(weights, "last0", units)))
    return Opinion(first.logits, logits[:KINDS], logits[KINDS:])
