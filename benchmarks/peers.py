"""Other packages, each called as its own manual shows."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.signal import butter, sosfiltfilt

Samples = Float[np.ndarray, " n"]
Points = dict[str, Float[np.ndarray, " k"]]

PACKAGES = (
    "sleepecg", "neurokit2", "wfdb", "vg-beat-detectors", "AnuSamAlgorithm",
    "prominence-delineator", "openecg",
)  # fmt: skip


def sleepecg_beats(x: Samples, fs: float) -> Int[np.ndarray, " beats"]:
    import sleepecg

    return sleepecg.detect_heartbeats(x, fs, backend="c")


def neurokit_beats(x: Samples, fs: float) -> Int[np.ndarray, " beats"]:
    import neurokit2 as nk

    return nk.ecg_peaks(nk.ecg_clean(x, sampling_rate=fs), sampling_rate=fs)[1]["ECG_R_Peaks"]


def xqrs_beats(x: Samples, fs: float) -> Int[np.ndarray, " beats"]:
    from wfdb import processing

    return processing.xqrs_detect(x, fs, verbose=False)


def anusam_beats(x: Samples, fs: float) -> Int[np.ndarray, " beats"]:
    """A bare slope threshold, without the band-pass that its manual adds."""
    from AnuSamAlgorithm import find_peak

    return find_peak(x, round(fs))


def filtered_anusam_beats(x: Samples, fs: float) -> Int[np.ndarray, " beats"]:
    """AnuSam's beats after its manual's band-pass, which is slower and more accurate."""
    return anusam_beats(sosfiltfilt(butter(2, (0.5, 40), "bandpass", fs=fs, output="sos"), x), fs)


def visibility_graph_beats(x: Samples, fs: float) -> Int[np.ndarray, " beats"]:
    from vg_beat_detectors import FastNVG

    return FastNVG(sampling_frequency=round(fs)).find_peaks(x)


def openecg_beats(x: Samples, fs: float) -> Int[np.ndarray, " beats"]:
    import openecg

    return openecg.detect_qrs(x, round(fs))


def rmssd_ms(peer: str, r: Float[np.ndarray, " beats"], fs: float) -> float:
    """The RMSSD of a peer's beats.

    Only NeuroKit2 can correct ectopic beats, which is the rule of Lipponen and Tarvainen.
    """
    if peer == "NeuroKit2":
        import neurokit2 as nk

        r = nk.signal_fixpeaks(r.astype(int), sampling_rate=fs, method="Kubios")[1]
    return 1000 / fs * float(np.sqrt(np.mean(np.diff(r, 2) ** 2)))


def _points(waves: dict[str, Any], names: dict[str, str]) -> Points:
    return {ours: np.array(waves[theirs], float) for ours, theirs in names.items()}


def neurokit_waves(x: Samples, fs: float) -> Points:
    import neurokit2 as nk

    clean = nk.ecg_clean(x, sampling_rate=fs)
    r = nk.ecg_peaks(clean, sampling_rate=fs)[1]["ECG_R_Peaks"]
    waves = nk.ecg_delineate(clean, r, sampling_rate=fs, method="dwt")[1]
    return _points(waves, {name: f"ECG_{wave}_{kind}sets" for name, (wave, kind) in _ENDS.items()})


def prominence_waves(x: Samples, fs: float) -> Points:
    from prominence_delineator import ProminenceDelineator

    delineator = ProminenceDelineator(sampling_frequency=round(fs))
    r = delineator.find_rpeaks(x)
    waves = delineator.find_waves(delineator.clean_ecg(x), rpeaks=r)
    return _points(waves, {name: f"{wave}_{kind.lower()}" for name, (wave, kind) in _ENDS.items()})


_ENDS = {
    "p_on": ("P", "On"), "p_off": ("P", "Off"), "qrs_on": ("R", "On"), "qrs_off": ("R", "Off"),
    "t_off": ("T", "Off"),
}  # fmt: skip
DETECTORS = {
    "sleepecg": sleepecg_beats,
    "NeuroKit2": neurokit_beats,
    "wfdb XQRS": xqrs_beats,
    "FastNVG": visibility_graph_beats,
    "AnuSam": filtered_anusam_beats,
    "openecg": openecg_beats,
}
DELINEATORS = {"NeuroKit2 dwt": neurokit_waves, "prominence": prominence_waves}


def attempt(peer: Callable[[Samples, float], Any], x: Samples, fs: float, nothing: Any) -> Any:
    """A peer's result. A lead on which it raises counts as one in which it found nothing."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return peer(x, fs)
    except (ValueError, IndexError, ZeroDivisionError):
        return nothing
