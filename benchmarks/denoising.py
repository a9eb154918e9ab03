"""The two denoising tables of the dwt and kmeans papers."""

import numpy as np
from scipy import signal

import jaxecg
from benchmarks.pages import write_table
from benchmarks.peers import Samples
from benchmarks.records import cases

FS = 360
WAVELETS = {
    "db4": "13.94 / 0.0404",
    "db5": "14.06 / 0.0393",
    "db6": "13.75 / 0.0421",
    "sym4": "13.68 / 0.0428",
}
#: Amplitudes in mV, by frequency in Hz.
INTERFERENCE = {50: 0.2, 200: 0.1, 0.1: 0.5}


def record(name: str, seconds: int) -> Samples:
    return next(case.signal[: seconds * FS] for case in cases("mitdb") if case.name == name)


def sine(hertz: float, n: int) -> Samples:
    return np.sin(2 * np.pi * hertz * np.arange(n) / FS)


def without_baseline(x: Samples, wavelet: str) -> Samples:
    return jaxecg.denoise(x, FS, jaxecg.method("wavelet_baseline", wavelet=wavelet))


def wavelets() -> None:
    x = record("101", 300)
    clean = signal.sosfiltfilt(signal.butter(2, 0.5, "high", fs=FS, output="sos"), x)
    rows = []
    for wavelet, claim in WAVELETS.items():
        pairs = (
            (x, without_baseline(x, wavelet)),
            (clean, without_baseline(clean + sine(0.3, len(x)), wavelet)),
        )
        cells = [f"{jaxecg.psnr(*pair):.2f} / {jaxecg.mse(*pair):.4f}" for pair in pairs]
        rows.append([wavelet, claim, *cells])
    titles = ["PSNR dB / MSE mV²", "the paper", "against the input", "against a clean signal"]
    write_table("papers", "wavelets", titles, rows)


def adaptive_filter(x: Samples, step: float = 0.01) -> Samples:
    """LMS cancelling of the mains and an offset, in its closed form (Widrow et al. 1975)."""
    cosine = np.cos(2 * np.pi * 50 / FS)
    notched = signal.lfilter([1, -2 * cosine, 1], [1, -2 * (1 - step) * cosine, 1 - 2 * step], x)
    return signal.lfilter([1, -1], [1, step - 1], notched - x[0])


def filters() -> None:
    x = record("119", 30)
    clean = x - np.median(x)
    noisy = clean + sum(size * sine(hertz, len(x)) for hertz, size in INTERFERENCE.items())
    band_pass = signal.firwin(101, (0.7, 40), pass_zero=False, fs=FS)
    outputs = {
        "none": (None, noisy),
        "`kmeans:paper`": (9.53, jaxecg.denoise(noisy, FS, "kmeans:paper")),
        "`wavelet_morphology`": (9.53, jaxecg.denoise(noisy, FS, "wavelet_morphology")),
        "`wavelet_threshold`": (8.84, jaxecg.denoise(noisy, FS, "wavelet_threshold")),
        "adaptive (LMS)": (6.91, adaptive_filter(noisy)),
        "FIR (101 taps, 0.7 to 40 Hz)": (1.95, np.convolve(noisy, band_pass, "same")),
    }
    rows = [[name, claim, jaxecg.snr(clean, y)] for name, (claim, y) in outputs.items()]
    write_table("papers", "filters", ["SNR, dB", "the paper", "here"], rows)


if __name__ == "__main__":
    wavelets()
    filters()
