"""The other packages that label beats, find fibrillation or measure HRV, as their manuals show."""

import warnings
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.signal import resample_poly

from jaxecg.engine.cores import granted_cores

Samples = Float[np.ndarray, " n"]

#: openecg's network takes this rate, and its rule for fibrillation strips of this length.
OPENECG_HZ, _STRIP_S = 500, 10
#: A beat has the commonest type within this distance of its peak, as in `openecg.report`.
_TYPE_REACH_S = 0.06
#: NeuroKit2's name for each of our measures that it has.
NEUROKIT_NAMES = {
    "mean_nn_ms": "MeanNN", "sdnn_ms": "SDNN", "rmssd_ms": "RMSSD", "pnn50_percent": "pNN50",
    "triangular_index": "HTI", "vlf_ms2": "VLF", "lf_ms2": "LF", "hf_ms2": "HF", "sd1_ms": "SD1",
    "sd2_ms": "SD2", "sample_entropy": "SampEn", "dfa_alpha1": "DFA_alpha1",
}  # fmt: skip


class _Network:
    """openecg's network, run as its model card shows.

    Its own wrapper erases the class of a beat whose QRS was not outlined, and so half of all V.
    """

    def __init__(self) -> None:
        import onnxruntime
        from openecg.deploy import bundled_codec_onnx_path

        # By default it counts the machine's cores, and its threads then fight over ours.
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = granted_cores()
        self._session = onnxruntime.InferenceSession(bundled_codec_onnx_path(), options)

    def encode(self, signal: Samples, fs: int) -> Any:
        from openecg.dsp import rank_normalize
        from openecg.layered import LayeredCodec

        strip, ranks = np.zeros((1, _STRIP_S * fs), np.float32), rank_normalize(signal)
        strip[0, : len(ranks)] = ranks
        logits = self._session.run(
            ["frame_logits", "beat_logits", "rhythm_logits"], {"signal": strip}
        )
        classes = [logit[0, : len(ranks)].argmax(axis=-1) for logit in logits]
        return LayeredCodec(fs=fs, channels=np.array(classes, np.uint8))


_network = cache(_Network)


def at_openecg_rate(x: Samples, fs: float) -> Samples:
    x = resample_poly(x, *Fraction(OPENECG_HZ, round(fs)).as_integer_ratio(), padtype="line")
    return x.astype(np.float32)


def openecg_codec(x: Samples) -> Any:
    """Its classes for each sample of a signal at OPENECG_HZ."""
    import openecg

    encode = openecg.encode_stream if len(x) > _STRIP_S * OPENECG_HZ else openecg.encode
    return encode(x, fs=OPENECG_HZ, model=_network())


def openecg_rhythm(x: Samples, fs: float) -> dict[str, np.ndarray]:
    """Its beats in samples of `x`, which are ventricular, and its two opinions on fibrillation."""
    import openecg
    from openecg import layered

    x, strip = at_openecg_rate(x, fs), _STRIP_S * OPENECG_HZ
    codec, r = openecg_codec(x), openecg.detect_qrs(x, OPENECG_HZ)
    reach = round(_TYPE_REACH_S * OPENECG_HZ)
    types = codec.beat.take(r[:, None].astype(int) + np.arange(-reach, reach + 1), mode="clip")
    votes = (types[..., None] == np.arange(1, len(layered.BEAT_NAMES))).sum(axis=1)
    starts = range(0, max(len(x) - strip, 0) + 1, strip)
    by_rule = [openecg.is_afib(x[start : start + strip], OPENECG_HZ) for start in starts]

    def spans(holds: np.ndarray, step_s: float) -> np.ndarray:
        return np.flatnonzero(np.diff(holds, prepend=False, append=False)) * step_s

    return {
        "r": np.rint(r * fs / OPENECG_HZ),
        "ventricular": votes.argmax(axis=1) + 1 == layered.BEAT_VPC,
        "network": spans(codec.rhythm == layered.RHYTHM_AFIB, 1 / OPENECG_HZ),
        "rule": spans(np.array(by_rule, bool), _STRIP_S),
    }


def neurokit_hrv(times_s: Float[np.ndarray, " beats"]) -> dict[str, float]:
    """NeuroKit2's measures, with powers in ms² and not divided by the spectrum's peak."""
    import neurokit2 as nk
    import pandas as pd

    peaks, rate = np.rint(times_s * 10_000).astype(int), 10_000
    with warnings.catch_warnings(action="ignore"):
        parts = (
            nk.hrv_time(peaks, rate),
            nk.hrv_frequency(peaks, rate, normalize=False),
            nk.hrv_nonlinear(peaks, rate),
        )
    row = pd.concat(parts, axis=1).iloc[0]
    return {ours: float(row[f"HRV_{theirs}"]) for ours, theirs in NEUROKIT_NAMES.items()}
