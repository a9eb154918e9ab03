"""Clean excerpts of the locked patients, noise that they were not trained with, and scores."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import signal

from jaxecg.api.denoising import denoised_leads
from jaxecg.api.waves import _tables, _with_beats
from jaxecg.engine.arrays import as_waveform
from jaxecg.engine.cutting import fitted_to
from jaxecg.engine.options import for_one
from jaxecg.engine.signals import Signal, array_signal
from jaxecg.methods.labels.classes import V
from training.augment import Samples
from training.corpus import LOCKED, fold_folder, fold_of, is_locked, load
from training.denoiser_examples import NOISE_FS, TRAINED_NOISE, noise_records, noise_share

NOISES = {"bw": "baseline wander", "ma": "muscle", "em": "electrode motion", "white": "white"}
LEVELS_DB = (0, 12)
EXCERPT_S, _UNSCORED_S = 30, 2
#: From each of so many parts of a record, the excerpt with the least noise of its own is taken.
_PARTS = 4
#: In seconds from R: the level before the QRS, the ST segment, and the whole of a beat.
_LEVEL_S, _ST_S, _BEAT_S = (-0.09, -0.07), (0.09, 0.11), (-0.1, 0.4)
#: The peak of a QRS is sought this far from its label.
_PEAK_REACH_S = 0.05

Denoiser = Callable[[Samples, float], Samples]


class Excerpt(NamedTuple):
    #: As it was recorded, in mV.
    raw: Samples
    fs: float
    #: The labelled beats in its scored part.
    beats: Int[np.ndarray, " beats"]
    is_ventricular: Bool[np.ndarray, " beats"]
    fibrillates: bool
    fold: int

    @property
    def clean(self) -> Samples:
        return high_pass(self.raw, self.fs)

    def around_beats(self, x: Samples, span_s: tuple[float, float]) -> Float[np.ndarray, "beats n"]:
        return x[self.beats[:, None] + np.arange(*(round(seconds * self.fs) for seconds in span_s))]


def high_pass(x: Samples, fs: float) -> Samples:
    return signal.sosfiltfilt(signal.butter(2, 0.5, "high", fs=fs, output="sos"), x)


@cache
def _band_pass_sections(fs: float) -> Float[np.ndarray, "sections 6"]:
    """The band-pass filter. It is designed once, since that takes longer than filtering a strip."""
    return signal.butter(2, (0.5, 40), "band", fs=fs, output="sos")


def band_pass(x: Samples, fs: float) -> Samples:
    return signal.sosfiltfilt(_band_pass_sections(fs), x)


def held_out_fusion(x: Samples, fs: float) -> Samples:
    """The signal denoised by weights that saw neither locked patients nor the scored noise."""
    waveform = as_waveform(x, fs)
    options = replace(fitted_to(waveform), weights=fold_folder(LOCKED))
    return denoised_leads(Signal(waveform, fs), "fusion", options)[0]


@cache
def excerpts_of(database: Path) -> list[Excerpt]:
    """Excerpts from the first lead of each locked record that has labelled beats."""
    excerpts = []
    for record in (x for x in load(database) if is_locked(x.path) and x.has_labels("atr")):
        x, fs, labels = record.signal[:, 0].astype(float), record.fs, record.labels("atr")
        n, edge, fold = round(EXCERPT_S * fs), _UNSCORED_S * fs, fold_of(record.patient)
        for starts in np.array_split(np.arange(0, len(x) - n, n), _PARTS):
            start = starts[np.argmin([noise_share(x[start : start + n], fs) for start in starts])]
            inside = (labels.beats >= start + edge) & (labels.beats < start + n - edge)
            fibrillates = labels.in_rhythm(np.arange(start, start + n), "(AFIB").all()
            beats = labels.beats[inside] - start, labels.classes[inside] == V
            excerpts.append(Excerpt(x[start : start + n], fs, *beats, bool(fibrillates), fold))
    return excerpts


def unseen_noise(data: Path, kind: str, excerpts: Sequence[Excerpt]) -> list[Samples]:
    """A stretch of unit variance for each excerpt, from the end of nstdb's recordings."""
    rng, recorded, stretches = np.random.default_rng(0), noise_records(data), []
    for number, (raw, fs, *_) in enumerate(excerpts):
        x = rng.standard_normal(len(raw))
        if kind in recorded:
            channel, n = recorded[kind][number % 2].astype(float), EXCERPT_S * NOISE_FS
            start = rng.integers(TRAINED_NOISE * len(channel) + 1, len(channel) - n)
            x = signal.resample_poly(channel[start:][:n], round(fs), NOISE_FS, padtype="line")
        stretches.append((x - x.mean()) / x.std())
    return stretches


def with_noise(excerpts: Sequence[Excerpt], noise: Sequence[Samples], db: float) -> list[Samples]:
    pairs = zip((excerpt.clean for excerpt in excerpts), noise, strict=True)
    return [clean + x * clean.std() * 10 ** (-db / 20) for clean, x in pairs]


def mean_snr(denoiser: Denoiser, excerpts: Sequence[Excerpt], noisy: Sequence[Samples]) -> float:
    """The mean SNR in dB.

    A constant is no error, since some methods put zero at the isoelectric line.
    """
    figures = []
    for excerpt, x in zip(excerpts, noisy, strict=True):
        scored = slice(round(_UNSCORED_S * excerpt.fs), -round(_UNSCORED_S * excerpt.fs))
        clean, denoised = excerpt.clean[scored], denoiser(x, excerpt.fs)[scored]
        figures.append(10 * np.log10(clean.var() / (denoised - clean).var()))
    return float(np.mean(figures))


def changes(denoiser: Denoiser, excerpt: Excerpt) -> tuple[Samples, Samples]:
    """The change in each beat of a clean excerpt: of R's height as a share, and of ST in mV."""
    heights, levels = [], []
    reach = (-_PEAK_REACH_S, _PEAK_REACH_S)
    for x in (excerpt.clean, denoiser(excerpt.raw, excerpt.fs)):
        level, st = (excerpt.around_beats(x, span).mean(axis=1) for span in (_LEVEL_S, _ST_S))
        heights.append(np.abs(excerpt.around_beats(x, reach) - level[:, None]).max(axis=1))
        levels.append(st - level)
    return np.abs(heights[1] / heights[0] - 1), np.abs(levels[1] - levels[0])


def ectopic_likeness(
    denoiser: Denoiser, excerpts: Sequence[Excerpt], noisy: Sequence[Samples]
) -> Samples:
    """The correlation of each ventricular beat with its clean self."""
    likeness = []
    for excerpt, x in zip(excerpts, noisy, strict=True):
        beats = (excerpt.around_beats(y, _BEAT_S) for y in (excerpt.clean, denoiser(x, excerpt.fs)))
        pairs = zip(*(y[excerpt.is_ventricular] for y in beats), strict=True)
        likeness += [np.corrcoef(pair)[0, 1] for pair in pairs]
    return np.array(likeness)


def p_share(
    denoiser: Denoiser,
    excerpts: Sequence[Excerpt],
    noisy: Sequence[Samples],
    weights: Callable[[int], Path | None] = lambda fold: None,
) -> float:
    """The share of the beats in atrial fibrillation at which the delineator finds a P wave.

    `weights` gives the delineator's folder for a patient's fold; None is the installed one.
    """
    has_p = []
    for excerpt, x in zip(excerpts, noisy, strict=True):
        if excerpt.fibrillates:
            ready = array_signal(denoiser(x, excerpt.fs), excerpt.fs, 1, None)
            options = replace(for_one(ready.waveform), weights=weights(excerpt.fold))
            (table,), _ = _tables([_with_beats(ready, excerpt.beats)], "fusion", options)
            has_p.append(table["p_peak"] >= 0)
    return float(np.concatenate(has_p).mean())
