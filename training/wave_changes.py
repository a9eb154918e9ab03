"""Other hearts made from labelled leads: blends of two, and other work for the atria."""

import numpy as np
from jaxtyping import Bool, Float
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from jaxecg.synthetic.ecg import coloured_noise
from training import augment
from training.augment import Samples, Times, happens, log_uniform
from training.wave_leads import ABSENT, LONGEST_P_TO_R_S, QRS, Lead, P, Points, T

#: The probability of what the atria do in an excerpt whose bounds are labelled.
ATRIA = {
    "as recorded": 0.67,
    "fibrillation": 0.035,
    "flutter": 0.01,
    "flutter in step": 0.025,
    "standstill": 0.065,
    "irregular": 0.025,
    "premature": 0.045,
    "delayed": 0.045,
    "near the QRS": 0.03,
    "wenckebach": 0.02,
    "dissociated": 0.03,
}
#: The points on which two leads are laid over one another, and the signal kept around them.
_LANDMARKS, _LEAD_IN_S = [0, 2, 3, 4, 6, 7], 0.15
#: An interval below this share of the usual one ends in an ectopic atrial beat.
_EARLY = 0.85
#: What a mean over this time takes from a P wave is its noise.
_NOISE_S = 0.005
#: A denoiser keeps the detail this far from R.
_HALF_QRS_S = 0.06


def qrs_height(lead: Lead) -> float:
    reach = np.arange(-round(0.055 * lead.fs), round(0.055 * lead.fs) + 1)
    around = np.round(lead.beats * lead.fs).astype(int)[:, None] + reach
    return max(np.median(np.ptp(lead.signal.take(around, mode="clip"), axis=1)), 1e-3)


def _whole_beats(lead: Lead) -> np.ndarray:
    """The numbers of the longest series of beats with every point."""
    whole = np.flatnonzero(np.isfinite(lead.points).all(axis=1))
    return max(np.split(whole, np.flatnonzero(np.diff(whole) > 1) + 1), key=len)


def blended(rng: Generator, first: Lead, second: Lead) -> Lead:
    """A mean of two leads, each warped so that their bounds meet. `first` if they do not suit."""
    leads, share = (first, second), rng.uniform(0.25, 0.75)
    rows = [_whole_beats(lead) for lead in leads]
    count = min(map(len, rows))
    if count < 4:
        return first
    knots = [
        lead.points[row[:count], :][:, _LANDMARKS] for lead, row in zip(leads, rows, strict=True)
    ]
    knots = [np.r_[x[0, 0] - _LEAD_IN_S, x.ravel(), x[-1, -1] + _LEAD_IN_S] for x in knots]
    if any((np.diff(knot) <= 0).any() for knot in knots):
        return first
    new = share * (knots[0] - knots[0][0]) + (1 - share) * (knots[1] - knots[1][0])
    time, signal = np.arange(int(new[-1] * first.fs)) / first.fs, 0.0
    weights = share, rng.choice([-1, 1]) * (1 - share)
    for lead, old, weight in zip(leads, knots, weights, strict=True):
        x = np.interp(np.interp(time, new, old) * lead.fs, np.arange(len(lead.signal)), lead.signal)
        signal = signal + weight * x / qrs_height(lead)
    points = np.interp(first.points[rows[0][:count]], knots[0], new)
    # Where the peak of a sum of two P waves lies, and the onset of that T, nobody has said.
    points[:, [1, 5]] = np.nan
    beats = np.interp(first.beats[rows[0][:count]], knots[0], new)
    return Lead(np.asarray(signal), first.fs, beats, points, first.fold)


def rates(rng: Generator, atria: str, rate_bpm: float, intervals: int) -> Times:
    """The rate of each interval, as it goes with what the atria do."""
    length = np.ones(intervals)
    if atria in ("fibrillation", "flutter", "irregular") and happens(rng, 0.8):
        length = np.exp(rng.uniform(0.08, 0.25) * rng.standard_normal(intervals))
    elif atria == "premature":
        early = rng.random(intervals) < rng.uniform(0.12, 0.5)
        early &= ~np.roll(early, 1) | happens(rng, 0.3)
        length = np.where(early, rng.uniform(0.55, 0.82), 1 + 0.15 * np.roll(early, 1))
    elif atria == "wenckebach":
        length[rng.integers(3) :: rng.integers(2, 6)] = rng.uniform(1.6, 1.9)
    elif atria == "dissociated":
        rate_bpm = rng.uniform(30, 65)
    return rate_bpm / length


def _bounds(lead: Lead, wave: slice) -> Float[np.ndarray, "beats 3"]:
    """The wave's points, with the usual ones for each beat of which nothing is known."""
    from_r = lead.points[:, wave] - lead.beats[:, None]
    known = np.isfinite(from_r[:, -1])
    if not known.any():
        return np.full_like(from_r, np.nan)
    usual = [np.median(x[np.isfinite(x)]) if np.isfinite(x).any() else np.nan for x in from_r.T]
    return np.where(np.isnan(from_r), usual, from_r) + lead.beats[:, None]


def _span(lead: Lead, bounds: Float[np.ndarray, "beats 3"]) -> Bool[np.ndarray, " n"]:
    n, ends = len(lead.signal), bounds[:, ::2]
    ends = (ends[np.isfinite(ends).all(axis=1)] * lead.fs).astype(int).clip(0, n)
    starts, stops = (np.bincount(edge, minlength=n + 1) for edge in ends.T)
    return np.cumsum(starts - stops)[:n] > 0


def _without(lead: Lead, bounds: Float[np.ndarray, "beats 3"]) -> Samples:
    """The signal with a straight line in the place of each such wave."""
    outside = np.flatnonzero(~_span(lead, bounds))
    if not len(outside):
        return lead.signal
    return np.interp(np.arange(len(lead.signal)), outside, lead.signal[outside])


def _noise_of(waves: Samples, fs: float) -> Samples:
    """The waves' quick part.

    Its sign changes from wave to wave, so that no trace of them repeats.
    """
    inside = waves != 0
    number = np.cumsum(inside & ~np.roll(inside, 1))
    return (waves - gaussian_filter1d(waves, _NOISE_S * fs)) * inside * (-1) ** number


def resized(rng: Generator, lead: Lead, wave: slice) -> Lead:
    line = _without(lead, _bounds(lead, wave))
    factor = log_uniform(rng, 0.6, 1.8) * rng.choice([1, 1, -1])
    return lead._replace(signal=line + (lead.signal - line) * factor)


def paced(rng: Generator, lead: Lead) -> Lead:
    """The lead with a spike shortly before each QRS.

    LUDB's cardiologists begin the QRS after it.
    """
    onset = _bounds(lead, QRS)[:, 0] - rng.uniform(0.008, 0.04)
    at = onset[np.isfinite(onset)] - rng.choice([0, 0, rng.uniform(0.12, 0.2)]) * np.c_[[0, 1]]
    spikes = augment.pacing_spikes(rng, len(lead.signal), lead.fs, np.unique(at))
    ringing = np.ones(rng.choice([1, 1, 2, 3, 6]))
    return lead._replace(signal=lead.signal + 0.4 * np.convolve(spikes, ringing, "same"))


def smoothed(rng: Generator, lead: Lead) -> Lead:
    """The lead as a denoiser leaves it: smooth between the complexes, with slow remains of noise.

    Those look like P waves. It blurs the bounds, so it is for leads without labelled ones.
    """
    x, n = lead.signal / qrs_height(lead), len(lead.signal)
    complexes = lead.beats[:, None] + [-_HALF_QRS_S, 0, _HALF_QRS_S]
    line = _without(lead._replace(signal=x), complexes)
    noise = log_uniform(rng, 0.005, 0.04) * coloured_noise(rng, n, lead.fs, 1, rng.uniform(6, 20))
    smooth = gaussian_filter1d(line + noise, log_uniform(rng, 0.006, 0.02) * lead.fs)
    return lead._replace(signal=x - line + smooth)


def _flutter_in_step(rng: Generator, lead: Lead) -> Samples:
    """Flutter with a whole number of waves in each interval, so they repeat as P does."""
    beats = np.r_[lead.beats[0] - 2, lead.beats, lead.beats[-1] + 2]
    waves = np.maximum(np.round(np.diff(beats) * rng.uniform(4, 5.5)), 2)
    turns = np.interp(np.arange(len(lead.signal)) / lead.fs, beats, np.r_[0, np.cumsum(waves)])
    return augment.periodic(rng, 2 * np.pi * turns)


def with_atria(rng: Generator, lead: Lead, atria: str) -> Lead:
    """The lead with other atrial activity.

    Its QRS is about 1 high, and its rhythm came from `rates`.
    """
    bounds, n = _bounds(lead, P), len(lead.signal)
    has_p = np.isfinite(bounds[:, ::2]).all(axis=1)
    if atria in ("as recorded", "irregular") or has_p.sum() < 3:
        return lead
    line, points = _without(lead, bounds), lead.points.copy()
    # A line without noise would give away that a P wave was taken out.
    line = line + _noise_of(lead.signal - line, lead.fs)
    if atria in ("fibrillation", "flutter", "flutter in step", "standstill"):
        points[has_p, P] = ABSENT
        if atria == "fibrillation":
            low_hz = rng.uniform(3, 6)
            waves = coloured_noise(rng, n, lead.fs, low_hz, 1.5 * low_hz)
            waves = augment.band_limit(waves, lead.fs, 0.1, log_uniform(rng, 8, 40))
            line += log_uniform(rng, 0.006, 0.07) * waves
        elif atria == "flutter":
            line += log_uniform(rng, 0.03, 0.2) * augment.flutter(rng, n, lead.fs, (3.8, 6))
        elif atria == "flutter in step":
            line += log_uniform(rng, 0.04, 0.25) * _flutter_in_step(rng, lead)
        return lead._replace(signal=line, points=points)

    old = bounds[has_p]
    source, delay, height, width = _new_p_waves(rng, lead.beats[has_p], old[:, 0], atria)
    new = old[source, :1] + delay[:, None] + (old[source] - old[source, :1]) * width[:, None]
    # Each sample belongs to the last P wave that began before it.
    time = np.arange(n) / lead.fs
    wave = (np.searchsorted(new[:, 0], time) - 1).clip(0)
    at = old[source[wave], 0] + (time - new[wave, 0]) / width[wave]
    inside = (time >= new[wave, 0]) & (time <= new[wave, 2])
    signal = line + inside * height[wave] * np.interp(at, time, lead.signal - line)
    points[:, P] = np.where(np.isnan(points[:, :1]), np.nan, _p_of_each_beat(lead, new))
    # A P wave on the end of a T wave hides it.
    t_off = points[:, T][:, -1:]
    points[((new[:, 0] < t_off + 0.02) & (new[:, 2] > t_off - 0.02)).any(axis=1), T] = np.nan
    return lead._replace(signal=signal, points=points)


def _new_p_waves(
    rng: Generator, beats: Times, onsets: Times, atria: str
) -> tuple[np.ndarray, Times, Times, Times]:
    """The new P waves in order: which old one each copies, its delay, height and width."""
    source, rr = np.arange(len(beats)), np.diff(beats, prepend=np.nan)
    usual, new = np.nanmedian(rr), onsets.copy()
    height, width = np.ones((2, len(beats)))
    if atria == "premature":
        early = rr < _EARLY * np.nanpercentile(rr, 70)
        new[early] += rng.uniform(-0.05, 0.025)
        height[early] = log_uniform(rng, 0.7, 1.8) * rng.choice([-1, 1])
        width[early] = rng.uniform(0.7, 1)
    elif atria == "delayed":
        new -= rng.uniform(0.03, np.clip(0.28 * usual, 0.04, 0.22))
    elif atria == "near the QRS":
        # A short PR, or atria that beat on their own at about the ventricles' rate.
        new += rng.uniform(0, 0.13, 1 if happens(rng, 0.3) else len(new))
    elif atria == "wenckebach":
        after_block = rr > 1.35 * np.nanmin(rr)
        since = source - np.maximum.accumulate(source * after_block)
        new -= rng.choice([0, 1, 1]) * rng.uniform(0.05, 0.16) * (1 - 0.5**since)
        blocked = (new + np.roll(new, 1))[after_block] / 2
        new, source = np.r_[new, blocked], np.r_[source, source[after_block]]
    else:
        new = np.arange(-rng.random(), beats[-1] + 2, rng.uniform(0.55, 1))
        source = np.arange(len(new)) % len(beats)
    order = np.argsort(new)
    source = source[order]
    return source, new[order] - onsets[source], height[source], width[source]


def _p_of_each_beat(lead: Lead, waves: Float[np.ndarray, "waves 3"]) -> Points:
    """Each beat's P: the last that lies near enough before its QRS.

    One that runs into the QRS ends at its onset, and is absent if most of it is hidden there.
    """
    onset = np.fmin(lead.points[:, 3], lead.beats - 0.02)
    last = np.searchsorted(waves[:, 0], onset) - 1
    wave = waves[last]
    distance = np.where(last >= 0, lead.beats - (wave[:, 0] + wave[:, 2]) / 2, np.inf)[:, None]
    is_hidden = (wave[:, :1] + wave[:, 2:]) / 2 > onset[:, None]
    wave = np.minimum(wave, onset[:, None])
    is_unclear = np.abs(distance - LONGEST_P_TO_R_S) < 0.05
    wave = np.where(is_unclear, np.nan, np.where(distance < LONGEST_P_TO_R_S, wave, ABSENT))
    return np.where(is_hidden, ABSENT, wave)
