"""Examples for the network of the arrests: a beating heart, and what may interrupt it."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d, maximum_filter1d, uniform_filter1d

from jaxecg.methods.arrests.network import (
    BEATING,
    FIBRILLATING,
    STATES,
    STILL,
    UNREADABLE,
    LeadView,
    lead_view,
)
from jaxecg.methods.common.tile import Tile
from jaxecg.slots import samples_per_slot
from jaxecg.synthetic.ecg import coloured_noise
from training import arrest_lessons as lessons
from training import augment
from training.arrest_lessons import ANY, Stretch, cut_from, either
from training.augment import Samples, happens, log_uniform
from training.corpus import load, recorded_noise
from training.label_examples import rearrangements
from training.lessons import FS, lesson_of

SLOTS = 80
_PER_SLOT = samples_per_slot(FS)
_N = SLOTS * _PER_SLOT
_AT_ONCE = 500
#: The probability of each source of a beating heart.
_HEARTS = {
    "mitdb": 0.14, "svdb": 0.1, "vfdb": 0.14, "cudb": 0.12, "cinc2015": 0.22, "cinc2017": 0.08,
    "chapman": 0.05, "rearranged": 0.15,
}  # fmt: skip
#: The same for what is made of it.
_EVENTS = {
    "nothing": 0.19, "recorded arrest": 0.15, "recorded fibrillation": 0.08, "fibrillation": 0.06,
    "tachycardia": 0.08, "standstill": 0.13, "lead off": 0.1, "artefact": 0.11, "fading": 0.03,
    "blocked": 0.04, "spiky fibrillation": 0.03,
}  # fmt: skip
#: So many of them have no beats from which to take the size of a complex.
_WITHOUT_HEIGHT = 0.12


class Examples(NamedTuple):
    lead: LeadView
    height: Float[np.ndarray, " examples"]
    allowed: Bool[np.ndarray, "examples slots states"]
    #: Those of the two patients that an example may be made of.
    cohorts: Int[np.ndarray, "examples 2"]


def _span(rng: Generator, n: int) -> Bool[np.ndarray, " n"]:
    """A random span: a few seconds, all that lies before or after some moment, or everything."""
    length = log_uniform(rng, 2, 40) * FS
    start = rng.uniform(min(2 * FS - length, 0), n - 2 * FS)
    return (np.arange(n) >= start) & (np.arange(n) < start + length)


def _spliced(rng: Generator, heart: Stretch, event: Stretch) -> Stretch:
    n = len(heart.signal)
    x, allowed = (np.resize(part, n) for part in event[:2])
    inside = _span(rng, n) & (np.arange(n) < len(event.signal))
    share = gaussian_filter1d(1.0 * inside, FS * rng.uniform(0.02, 0.08))
    if (allowed != either(UNREADABLE)).any():
        # The baseline goes on.
        x = x + uniform_filter1d(uniform_filter1d(heart.signal, 2 * FS), 3 * FS // 2)
    allowed = np.where(inside, allowed, heart.allowed)
    allowed[maximum_filter1d(np.diff(inside, prepend=inside[0]), round(0.9 * FS))] = ANY
    return Stretch(heart.signal + share * (x - heart.signal), allowed)


def _under_artefact(rng: Generator, heart: Stretch, noise: list[Samples]) -> Stretch:
    """A heart under artefacts.

    Tremor, brushing of teeth and motion mimic fibrillation, but the complexes march through.
    """
    n, kind = len(heart.signal), rng.random()
    if kind < 0.4:
        x = augment.flutter(rng, n, FS, (2.5, 9)) * np.exp(0.3 * coloured_noise(rng, n, FS, 0.1, 1))
        x *= log_uniform(rng, 0.05, 0.3) / x.std()
    elif kind < 0.7:
        x = log_uniform(rng, 0.1, 1) * augment.electrode_motion(rng, noise, n, FS)
    else:
        x = log_uniform(rng, 0.1, 1) * augment.any_noise(rng, noise, n, FS)
    inside = _span(rng, n)
    allowed = heart.allowed | either(UNREADABLE) * maximum_filter1d(inside, FS)
    return Stretch(heart.signal + x * gaussian_filter1d(1.0 * inside, 0.2 * FS), allowed)


def _fading(rng: Generator, heart: Stretch) -> Stretch:
    """A heart under a loose electrode, whose beats are small and still beats."""
    inside = gaussian_filter1d(1.0 * _span(rng, len(heart.signal)), FS * rng.uniform(0.05, 0.6))
    return heart._replace(signal=heart.signal * log_uniform(rng, 0.12, 0.5) ** inside)


def _as_recorded(rng: Generator, stretch: Stretch, noise: list[Samples]) -> Stretch:
    """The stretch through another amplifier and converter. Noise must not revive a silent lead."""
    x, n = stretch.signal, len(stretch.signal)
    if happens(rng, 0.4):
        x = augment.band_limit(x, FS, log_uniform(rng, 0.05, 1.5), log_uniform(rng, 13, 80))
    if happens(rng, 0.4):
        loudness = log_uniform(rng, 0.003, 0.04) * (stretch.allowed != either(UNREADABLE))
        x = x + loudness * augment.any_noise(rng, noise, n, FS)
    if happens(rng, 0.15):
        x = x + log_uniform(rng, 0.003, 0.04) * augment.hum(rng, n, FS)
    if happens(rng, 0.25):
        step = log_uniform(rng, 0.001, 0.012)
        x = step * np.round(x / step)
    return stretch._replace(signal=x)


def _where(stretches: Sequence[Stretch], state: int) -> Callable[[Generator], Stretch]:
    """Draws a cut around that state. A long arrest comes only a little more often."""
    places = [(stretch, np.flatnonzero(stretch.allowed == either(state))) for stretch in stretches]
    odds = np.array([len(at) for _, at in places]) ** 0.3

    def draw(rng: Generator) -> Stretch:
        stretch, at = places[rng.choice(len(places), p=odds / odds.sum())]
        return lessons.by_its_rate(rng, cut_from(rng, stretch, _N, at[rng.integers(len(at))]))

    return draw


_views = jax.jit(jax.vmap(lead_view))


def _examples(rng: Generator, drawn: Sequence[tuple[Stretch, int, int]]) -> Examples:
    """The drawn stretches as examples.

    Some are a record's start or end, beyond which its last value is held.
    """
    tiles, allowed = [], np.full((len(drawn), SLOTS), ANY)
    for (stretch, *_), stretch_allowed in zip(drawn, allowed, strict=True):
        slots = min(
            len(stretch.signal) // _PER_SLOT, rng.choice([SLOTS, SLOTS, rng.integers(30, SLOTS)])
        )
        first, n = rng.integers(SLOTS - slots + 1), slots * _PER_SLOT
        x = np.pad(stretch.signal[:n], (first * _PER_SLOT, _N - n - first * _PER_SLOT), "edge")
        stretch_allowed[first : first + slots] = np.bitwise_or.reduce(
            stretch.allowed[:n].reshape(slots, -1), 1
        )
        tiles.append((x.astype(np.float32), np.isin(range(SLOTS), range(first, first + slots))))
    lead = jax.device_get(_views(Tile(*map(np.array, zip(*tiles, strict=True)))))
    # Some recordings of fibrillation have gaps.
    allowed[maximum_filter1d(lead.swing == 0, 3, axis=1) & (allowed != either(UNREADABLE))] = ANY
    height = np.exp(rng.normal(0, 0.25, len(drawn)), dtype=np.float32)
    is_unknown = rng.random(len(drawn)) < _WITHOUT_HEIGHT
    height[is_unknown] = np.nan
    each = allowed[..., None] & (1 << np.array(STATES)) > 0
    each[is_unknown, :, UNREADABLE] |= each[is_unknown, :, STILL]
    return Examples(lead, height, each, np.array([cohorts for _, *cohorts in drawn]))


def make_examples(data: Path, seed: int, count: int) -> Examples:
    rng, noise = np.random.default_rng(seed), recorded_noise(data)
    recorded = [name for name in _HEARTS if name != "rearranged"]
    hearts = {name: lessons.recorded_stretches(load(data / name)) for name in recorded}
    long = [lesson_of(record) for name in ("mitdb", "svdb") for record in load(data / name)]
    rearranged = rearrangements(rng, data, long, (), beats=60)
    hearts["rearranged"] = [lessons.stretch_of(x) for x in islice(rearranged, count // 40 + 1)]
    arrested = [*hearts["vfdb"], *hearts["cudb"], *hearts["mitdb"]]
    in_fibrillation, in_asystole = (_where(arrested, state) for state in (FIBRILLATING, STILL))
    made_up: dict[str, Callable[[Generator, int], Stretch]] = {
        "fibrillation": lessons.fibrillation,
        "spiky fibrillation": lessons.spiky_fibrillation,
        "tachycardia": lessons.tachycardia,
        "standstill": partial(lessons.standstill, noise=noise),
        "lead off": partial(lessons.lead_off, noise=noise),
    }

    def draw() -> tuple[Stretch, int, int]:
        source = hearts[augment.one_of(rng, _HEARTS)]
        heart = other = made = cut_from(rng, source[rng.integers(len(source))], _N)
        event, n = augment.one_of(rng, _EVENTS), len(heart.signal)
        if event == "recorded arrest":
            heart = other = made = (in_fibrillation if happens(rng, 0.75) else in_asystole)(rng)
        elif event == "recorded fibrillation":
            other = in_fibrillation(rng)
            size = log_uniform(rng, 0.35, 1.6)
            made = _spliced(rng, heart, other._replace(signal=size * other.signal))
        elif event == "artefact":
            made = _under_artefact(rng, heart, noise)
        elif event == "blocked":
            made = lessons.blocked(rng, heart)
        elif event == "fading" and (heart.allowed == either(BEATING)).all():
            made = _fading(rng, heart)
        elif event in made_up:
            made = _spliced(rng, heart, made_up[event](rng, n))
        return _as_recorded(rng, made, noise), heart.cohort, other.cohort

    sizes = np.diff([*range(0, count, _AT_ONCE), count])
    parts = [_examples(rng, [draw() for _ in range(size)]) for size in sizes]
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)
