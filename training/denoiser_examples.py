"""Examples for the denoiser: clean excerpts of real ECG, and the same with noise."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator
from scipy import signal

import jaxecg
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.denoising.parameters import DenoiserParameters
from jaxecg.slots import MARGIN, SLOT_S
from jaxecg.synthetic.ecg import coloured_noise
from training import augment
from training.augment import Samples, happens, log_uniform, one_of
from training.corpus import Recording, cohort_of, is_held_out, load

NOISE_FS = 360
#: Weights that hold any patient out know only this first share of each recording of noise.
TRAINED_NOISE = 2 / 3
#: Slots in a step of training.
_STEP_SLOTS = 1536
#: The slots of a tile and the samples of a slot; the share of such steps; and their databases.
_SHAPES = {
    (192, 64): (0.4, {"mitdb": 0.6, "qtdb": 0.2, "cinc2017": 0.1, "svdb": 0.04, "vfdb": 0.06}),
    (192, 44): (0.25, {"qtdb": 0.4, "cinc2015": 0.2, "cinc2017": 0.2, "vfdb": 0.1, "cudb": 0.1}),
    (192, 22): (0.12, {"svdb": 0.7, "mitdb": 0.2, "vfdb": 0.1}),
    (64, 88): (0.17, {"chapman": 0.65, "ludb": 0.35}),
    (64, 12): (0.06, {"chapman": 0.5, "mitdb": 0.5}),
}
_NOISE_KINDS = {"em": 0.3, "ma": 0.2, "bw": 0.14, "white": 0.14, "coloured": 0.08, "other": 0.14}
#: The share of the noise whose strength changes.
_COMES_AND_GOES = 0.2
#: The shares of examples without added noise, and without a heart.
_CLEAN, _NO_HEART = 0.15, 0.06
#: The shares of the others that also have hum, and of all that have a gap.
_HUM, _GAP = 0.15, 0.1
#: The share that gets atrial waves which do not follow its beats, and are rare in the records.
_ATRIAL_WAVES = 0.25
#: The share that gets a pause, and its greatest length.
_PAUSE, _MOST_LOST_BEATS = 0.15, 30
#: Between these distances from a beat, the noise that is to stay grows from none to all. What a
#: changing gain leaves of noise is sharp, and would look like beats where there are no others.
_FAR_FROM_BEATS_S = (2.5, 5)
#: The speeds at which a record is played, and at which the share that follows is.
_SPEEDS, _FAST_SPEEDS, _FAST = (0.8, 1.25), (1.25, 2.3), 0.15
#: The share whose input is not high-passed.
_AS_RECORDED = 0.5
_SNR_DB = (-5, 22)
#: As `nearest_beat`, this is far from every slot.
_NO_BEAT = -1e3
#: Of so many excerpts of a lead, the one with the least noise is taken.
_DRAWS = 3
#: Slots beyond an excerpt on either side, in which its filters settle.
_SETTLING = 24


class Excerpts(NamedTuple):
    """Clean excerpts of one shape, of unit variance after the high-pass."""

    raw: Float[np.ndarray, "rows n"]
    high_passed: Float[np.ndarray, "rows n"]
    #: The slots that the record covers.
    slots: Int[np.ndarray, " rows"]
    #: The beat nearest to the middle of each slot, in slots from the excerpt's start.
    nearest_beat: Float[np.ndarray, "rows slots"]
    cohort: Int[np.ndarray, " rows"]


class Batch(NamedTuple):
    noisy: Tile
    clean: Float[np.ndarray, "rows n"]
    nearest_beat: Float[np.ndarray, "rows slots"]
    #: There is nothing for the network to remove.
    is_clean: Bool[np.ndarray, " rows"]


def high_pass(x: Samples, fs: float) -> Samples:
    sections = signal.butter(2, DenoiserParameters().high_pass_hz, "high", fs=fs, output="sos")
    return signal.sosfiltfilt(sections, x, padtype="even", padlen=min(len(x) - 1, round(3 * fs)))


def noise_share(x: Samples, fs: float) -> float:
    """How much of an excerpt is its own noise: the slow part, and the fast in its quiet moments."""
    x = x - x.mean()
    blocks = x[: len(x) // round(0.1 * fs) * round(0.1 * fs)].reshape(-1, round(0.1 * fs))
    fast = np.quantile(np.diff(blocks, 2).var(axis=1), 0.6) / 6
    seconds = np.median(blocks[: len(blocks) // 8 * 8].reshape(-1, 8 * blocks.shape[1]), axis=1)
    return float((4 * fast + np.diff(seconds, 2).var() / 6 + 1e-12) / (x.var() + 1e-12))


def _nearest(beats: Samples, slots: int) -> Samples:
    """The beat nearest to the middle of each slot. All times are in slots."""
    beats = np.sort(np.append(beats, _NO_BEAT))
    return beats[np.searchsorted((beats[1:] + beats[:-1]) / 2, np.arange(slots) + 0.5)]


def _excerpt(
    rng: Generator, record: Recording, lead: int, beats: np.ndarray, slots: int, per_slot: int
) -> tuple[float, tuple]:
    """An excerpt's `noise_share`, and its row of `Excerpts`."""
    speed = log_uniform(rng, *(_FAST_SPEEDS if happens(rng, _FAST) else _SPEEDS))
    ratio = Fraction(per_slot / SLOT_S / record.fs / speed).limit_denominator(24)
    x, n, fs = record.signal[:, lead], slots * per_slot, per_slot / SLOT_S
    wanted = min(int((n + 2 * _SETTLING * per_slot) / ratio), len(x))
    starts = rng.integers(len(x) - wanted + 1, size=_DRAWS)
    start = min(starts, key=lambda start: noise_share(x[start:][:wanted], record.fs))
    x = x[start:][:wanted]
    x = signal.resample_poly(x - x.mean(), *ratio.as_integer_ratio(), padtype="line")
    skipped = max(len(x) - n, 0) // 2
    both = np.stack([x, high_pass(x, fs)])[:, skipped:][:, :n]
    padded = np.pad(both / (both[1].std() + 1e-9), ((0, 0), (0, n - both.shape[1])))
    nearest = _nearest(((beats - start) * float(ratio) - skipped) / per_slot, slots)
    row = *np.float32(padded), both.shape[1] // per_slot, np.float32(nearest)
    return noise_share(both[1], fs), (*row, cohort_of(record.path))


def make_excerpts(data: Path, seed: int, steps: int = 2400) -> list[Excerpts]:
    """Excerpts for so many steps. Their beats are model-labelled, by `fusion` on the clean lead."""
    rng, beats, sets = np.random.default_rng(seed), {}, []
    for (slots, per_slot), (share, databases) in _SHAPES.items():
        rows = []
        for name, part in databases.items():
            records, drawn = load(data / name), []
            count = max(round(part * share * steps * _STEP_SLOTS / slots), 1)
            while len(drawn) < count * 4 // 3:
                record = records[rng.integers(len(records))]
                lead = int(rng.integers(record.signal.shape[1]))
                if (record.path, lead) not in beats:
                    beats[record.path, lead] = jaxecg.detect(record.signal[:, lead], record.fs)
                if len(beats[record.path, lead]) > 3:
                    drawn.append(
                        _excerpt(rng, record, lead, beats[record.path, lead], slots, per_slot)
                    )
            rows += [row for _, row in sorted(drawn, key=lambda entry: entry[0])[:count]]
        sets.append(Excerpts(*map(np.array, zip(*rows, strict=True))))
    return sets


def noise_records(data: Path) -> dict[str, list[Samples]]:
    """Both channels of nstdb's baseline wander, electrode motion and muscle noise."""
    records = {record.path.name: record.signal for record in load(data / "nstdb")}
    return {name: list(records[name].T) for name in ("bw", "em", "ma")}


def _noise(rng: Generator, recorded: dict[str, list[Samples]], n: int, fs: float) -> Samples:
    """Random noise of unit variance."""
    kind = one_of(rng, _NOISE_KINDS)
    if kind in recorded:
        x = augment.excerpt_of(rng, recorded[kind], n, fs)
    elif kind == "white":
        x = rng.standard_normal(n)
    elif kind == "coloured":
        low = log_uniform(rng, 0.1, 0.3 * fs)
        x = coloured_noise(rng, n, fs, low, min(low * log_uniform(rng, 2, 30), 0.49 * fs))
    elif happens(rng, 0.3):
        x = augment.electrode_motion(rng, recorded["em"], n, fs)
    else:
        x = sum(rng.random() * _noise(rng, recorded, n, fs) for _ in range(2))
    if happens(rng, _COMES_AND_GOES):
        knots = rng.normal(0, rng.uniform(0.5, 2), round(n / fs / log_uniform(rng, 0.5, 5)) + 2)
        x = x * np.exp(np.interp(np.linspace(0, len(knots) - 1, n), np.arange(len(knots)), knots))
    return (x - x.mean()) / x.std()


def _hum(rng: Generator, n: int, fs: float) -> Samples:
    """Mains hum, with those of its harmonics that the rate holds."""
    hertz = rng.choice([50, 60]) * rng.uniform(0.97, 1.03) * np.arange(1, 4)[:, None]
    waves = np.sin(2 * np.pi * hertz * np.arange(n) / fs + rng.uniform(0, 7, (3, 1)))
    return (waves * (hertz < fs / 2) * rng.random((3, 1))).sum(axis=0)


def _atrial_waves(rng: Generator, nearest_beat: Samples, n: int, fs: float) -> Samples:
    """Flutter, fibrillation, or P waves that are blocked or come and go, unlike a template."""
    kind = rng.integers(4)
    if kind == 0:
        x = augment.flutter(rng, n, fs, augment.FLUTTER_HZ)
    elif kind == 1:
        pace, height = (coloured_noise(rng, n, fs, 0.2, 1.5) for _ in range(2))
        phase = 2 * np.pi * rng.uniform(4.5, 8) * np.arange(n) / fs + rng.uniform(0.7, 2.5) * pace
        x = (np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase + rng.uniform(0, 7))) * (
            1 + 0.3 * height
        )
    else:
        x = augment.p_waves(rng, n, fs, np.unique(nearest_beat.round(2)).astype(float) * SLOT_S)
        if kind == 3:
            x *= coloured_noise(rng, n, fs, 0.01, log_uniform(rng, 0.03, 0.3)) > rng.normal(0, 0.5)
    return high_pass(x, fs) * (log_uniform(rng, 0.08, 0.6) / (x.std() + 1e-9))


def _with_a_pause(rng: Generator, x: Samples, nearest_beat: Samples) -> tuple[Samples, Samples]:
    """The excerpt with a pause.

    A straight line takes the place of some beats. No template may put them back.
    """
    beats, slots = np.unique(nearest_beat.round(2)), len(nearest_beat)
    # Between T and the next P.
    cuts = beats[:-1] + 0.65 * np.diff(beats)
    if len(cuts := cuts[(cuts > 0) & (cuts < slots - 1)]) < 2:
        return x, nearest_beat
    first = rng.integers(len(cuts) - 1)
    last = min(first + round(log_uniform(rng, 1, _MOST_LOST_BEATS)), len(cuts) - 1)
    time = np.arange(len(x)) * slots / len(x)
    stays, beats_stay = ((values < cuts[first]) | (values > cuts[last]) for values in (time, beats))
    return np.interp(time, time[stays], x[stays]), _nearest(beats[beats_stay], slots)


def _example(
    rng: Generator, excerpts: Excerpts, row: int, recorded: dict[str, list[Samples]]
) -> tuple[Samples, Bool[np.ndarray, " slots"], Samples, Samples, bool]:
    raw, clean, covered, nearest, _ = (excerpt[row] for excerpt in excerpts)
    n, slots = len(raw), len(nearest)
    fs, slot = n / slots / SLOT_S, np.arange(slots)
    if happens(rng, _PAUSE):
        raw, nearest = _with_a_pause(rng, clean, nearest)
        clean = high_pass(raw, fs)
    if happens(rng, _ATRIAL_WAVES):
        waves = _atrial_waves(rng, nearest, n, fs)
        raw, clean = raw + waves, clean + waves
    x, is_clean = raw if happens(rng, _AS_RECORDED) else clean, happens(rng, _CLEAN)
    if happens(rng, _NO_HEART):
        x = _noise(rng, recorded, n, fs)
        clean, nearest, is_clean = high_pass(x, fs), np.full(slots, _NO_BEAT), True
    elif not is_clean:
        noise = _noise(rng, recorded, n, fs) * 10 ** (-rng.uniform(*_SNR_DB) / 20)
        x = x + noise + (_hum(rng, n, fs) * log_uniform(rng, 0.05, 3) if happens(rng, _HUM) else 0)
        if (stays := np.interp(np.abs(nearest - slot) * SLOT_S, _FAR_FROM_BEATS_S, (0, 1))).any():
            clean = clean + high_pass(noise, fs) * np.interp(np.arange(n) * slots / n, slot, stays)
    is_recorded = (slot >= MARGIN) & (slot < min(covered, slots - MARGIN))
    if happens(rng, _GAP):
        is_recorded &= np.abs(slot - rng.integers(slots)) > log_uniform(rng, 1, slots / 4)
    return np.float32(x), is_recorded, np.float32(clean), np.float32(nearest), is_clean


def batches(
    rng: Generator, sets: list[Excerpts], noise: dict[str, list[Samples]], held_out: int | None
) -> Iterator[Batch]:
    share = 1 if held_out is None else TRAINED_NOISE
    noise = {name: [x[: int(share * len(x))] for x in channels] for name, channels in noise.items()}
    seen = [np.flatnonzero(~is_held_out(excerpts.cohort, held_out)) for excerpts in sets]
    while True:
        number = rng.choice(len(sets), p=[share for share, _ in _SHAPES.values()])
        rows = rng.choice(seen[number], _STEP_SLOTS // sets[number].nearest_beat.shape[1])
        examples = [_example(rng, sets[number], row, noise) for row in rows]
        x, recorded, *targets = map(np.array, zip(*examples, strict=True))
        yield Batch(Tile(x, recorded), *targets)
