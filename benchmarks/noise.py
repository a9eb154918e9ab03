"""The denoisers beside a band-pass and NeuroKit2's cleaner, on the locked patients."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

import jaxecg
from benchmarks import noisy_excerpts as scores
from benchmarks.noisy_excerpts import LEVELS_DB, NOISES, Denoiser, band_pass, held_out_fusion
from benchmarks.pages import DOCS, write_table
from benchmarks.records import DATA, cases
from benchmarks.timing import time_alternately
from jaxecg.synthetic.ecg import Heart, coloured_noise, synthesise
from training.augment import Samples
from training.corpus import fold_folder

_PUBLISHED = (
    "wavelet_morphology", "wavelet_threshold", "wavelet_baseline", "morphology_baseline",
    "kmeans:paper", "dwt:paper",
)  # fmt: skip
#: Its others are band-passes for detection, which leave little of P and T.
_NEUROKIT_METHODS = ("neurokit", "biosppy", "vg")
#: mitdb was recorded beside mains of 60 Hz. The other methods take no such setting.
_MAINS = {"neurokit": {"powerline": 60}}
#: The noise in which ectopic beats and fibrillation are examined.
_LEVEL_DB = 6


def neurokit_clean(x: Samples, fs: float, method: str = "neurokit") -> Samples:
    import neurokit2 as nk

    return nk.ecg_clean(x, sampling_rate=fs, method=method, **_MAINS.get(method, {}))


def snr_row(denoiser: Denoiser, database: str) -> np.ndarray:
    excerpts = scores.excerpts_of(DATA / database)
    noises = [scores.unseen_noise(DATA, kind, excerpts) for kind in NOISES]
    inputs = [[scores.with_noise(excerpts, x, db) for db in LEVELS_DB] for x in noises]
    return np.array([[scores.mean_snr(denoiser, excerpts, x) for x in noisy] for noisy in inputs])


def gains() -> None:
    def row(name: str, figures: np.ndarray, form: str = "+.1f") -> list[str]:
        return [name, *(" / ".join(format(x, form) for x in figure) for figure in figures)]

    plain = snr_row(band_pass, "mitdb")
    rows = [row("the band-pass's own SNR", plain, ".1f")]
    rows.append(row("`fusion`", snr_row(held_out_fusion, "mitdb") - plain))
    for name in _PUBLISHED:
        rows.append(
            row(f"`{name}`", snr_row(partial(jaxecg.denoise, method=name), "mitdb") - plain)
        )
    peer = [
        snr_row(partial(neurokit_clean, method=neurokit_method), "mitdb")
        for neurokit_method in _NEUROKIT_METHODS
    ]
    rows.append(row("NeuroKit2's `ecg_clean`", peer[0] - plain))
    rows.append(
        row("the same, with the best of three of its methods", np.max(peer, axis=0) - plain)
    )
    for name, rate in (("qtdb", 250), ("svdb", 128)):
        gain = snr_row(held_out_fusion, name) - snr_row(band_pass, name)
        rows.append(row(f"`fusion` on {name}, at {rate} Hz", gain))
    write_table("accuracy", "denoising", ["dB, at 0 / 12 dB", *NOISES.values()], rows)


def fidelity(denoiser: Denoiser) -> dict[str, str]:
    excerpts = scores.excerpts_of(DATA / "mitdb")
    heights, levels = zip(*(scores.changes(denoiser, excerpt) for excerpt in excerpts), strict=True)
    noises = {kind: scores.unseen_noise(DATA, kind, excerpts) for kind in ("ma", "em", "white")}
    every = excerpts * len(noises)
    noise = [x for noisy in noises.values() for x in noisy]
    noisy = scores.with_noise(every, noise, _LEVEL_DB)
    likeness = scores.ectopic_likeness(denoiser, every, noisy)
    marked = [
        len(jaxecg.detect(denoiser(x, excerpt.fs), excerpt.fs)) > 0
        for excerpt, x in zip(every, noise, strict=True)
    ]

    def spread(changes: tuple[Samples, ...], unit: float) -> str:
        figures = *np.quantile(np.concatenate(changes), [0.5, 0.99]), max(map(np.mean, changes))
        return " / ".join(f"{figure * unit:.1f}" for figure in figures)

    typical, poor = np.quantile(likeness, [0.5, 0.05])
    with_p = scores.p_share(denoiser, every, noisy, fold_folder)
    return {
        "change of R, %: median / 99th percentile / worst excerpt's mean": spread(heights, 100),
        "change of ST, µV: likewise": spread(levels, 1000),
        "correlation of ventricular beats: median / 5th percentile": f"{typical:.3f} / {poor:.3f}",
        "beats in fibrillation that get a P wave, %": f"{100 * with_p:.1f}",
        "excerpts of noise alone that get beats": f"{sum(marked)} of {len(marked)}",
    }


def harms() -> None:
    denoisers: dict[str, Denoiser] = {
        "`fusion`": held_out_fusion,
        "band-pass": band_pass,
        "`wavelet_morphology`": partial(jaxecg.denoise, method="wavelet_morphology"),
        "NeuroKit2": neurokit_clean,
    }
    columns = [fidelity(denoiser) for denoiser in denoisers.values()]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    timed = [jaxecg.denoise, *list(denoisers.values())[1:]]
    for database, seconds in (("mitdb", 1800), ("mitdb", 30), ("qtdb", 900), ("svdb", 1800)):
        case = cases(database)[0]
        x = case.signal[: round(seconds * case.fs)]
        times = time_alternately(
            *(partial(timed_case, x, case.fs) for timed_case in timed), turns=15, summary=min
        )
        name = f"ns a sample on one core: {seconds:,} s at {case.fs:g} Hz"
        rows.append([name, *(f"{time / len(x) * 1e9:.0f}" for time in times)])
    write_table("accuracy", "denoising harms", ["", *denoisers], rows)


def picture() -> None:
    """Draws the denoisers on synthetic ECG, since no real record belongs in the repository."""
    fs, rng = 360, np.random.default_rng(0)
    clean = scores.high_pass(synthesise(30, fs, Heart(ectopic_share=0.2), 0, seed=1).signal, fs)
    bands = {(0.05, 0.6): 0.2, (1, 8): 0.07, (15, 120): 0.08}
    noisy = clean + sum(mv * coloured_noise(rng, len(clean), fs, *hz) for hz, mv in bands.items())
    outputs = {
        "with wander, motion and muscle noise": noisy,
        "fusion": jaxecg.denoise(noisy, fs),
        "band-pass, 0.5 to 40 Hz": band_pass(noisy, fs),
        "wavelet_morphology": jaxecg.denoise(noisy, fs, "wavelet_morphology"),
        "NeuroKit2": neurokit_clean(noisy, fs),
    }
    figure, shown = Figure((10, 7), layout="constrained"), np.arange(10 * fs, 17 * fs)
    all_axes = figure.subplots(len(outputs), sharex=True, sharey=True)
    for axes, (name, x) in zip(all_axes, outputs.items(), strict=True):
        axes.plot(shown / fs, clean[shown], color="0.7", linewidth=2)
        axes.plot(shown / fs, (x - x.mean())[shown], color="tab:blue", linewidth=0.8)
        axes.set_title(name, loc="left", fontsize=10)
        axes.set_ylabel("mV")
    all_axes[-1].set_xlabel("seconds; the clean signal is grey")
    figure.savefig(DOCS / "images" / "denoising.png", dpi=90)


if __name__ == "__main__":
    gains()
    harms()
    picture()
