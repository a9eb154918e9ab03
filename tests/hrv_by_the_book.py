"""The measures of HRV in plain float64 loops, from their definitions. NaN is a gap."""

import numpy as np
from scipy.signal import lombscargle


def whole_runs(nn, length):
    runs = np.lib.stride_tricks.sliding_window_view(nn, length)
    return runs[np.isfinite(runs).all(axis=1)]


def sample_entropy(nn):
    templates, tolerance = whole_runs(nn, 3), 0.2 * np.nanstd(nn, ddof=1)
    two = three = 0
    for k, template in enumerate(templates):
        near = np.abs(templates[k + 1 :] - template) <= tolerance
        two, three = two + near[:, :2].all(axis=1).sum(), three + near.all(axis=1).sum()
    return np.log(two / three)


def dfa_alpha1(nn):
    sizes, fluctuations = range(4, 17), []
    for size in sizes:
        profiles = np.cumsum(whole_runs(nn, size) - np.nanmean(nn), axis=1)
        squares = np.polyfit(np.arange(size), profiles.T, 1, full=True)[1]
        fluctuations.append(np.sqrt(squares.mean() / size))
    return np.polyfit(np.log(sizes), np.log(fluctuations), 1)[0]


def deceleration_capacity(nn):
    runs = whole_runs(nn, 4)
    growth = runs[:, 2] / runs[:, 1]
    earlier, before, anchor, after = runs[(growth > 1) & (growth <= 1.05)].mean(axis=0)
    return (anchor + after - before - earlier) / 4


def band_power(time, values, low, high, mean_s, gain=lambda hertz: 1):
    known = np.isfinite(values)
    time, values = time[known], values[known]
    values = values - np.polyval(np.polyfit(time, values, 1), time)
    hertz = np.linspace(low, min(high, 0.5 / mean_s), 1000)
    density = 2 * mean_s * lombscargle(time, values, 2 * np.pi * hertz) / gain(hertz) ** 2
    return np.trapezoid(density, hertz)


def measures(time, nn):
    pairs, known = whole_runs(nn, 2), nn[np.isfinite(nn)]
    change, mean_s = np.diff(pairs)[:, 0], known.mean() / 1000
    vlf, lf = (band_power(time, nn, *band, mean_s) for band in ((0.0033, 0.04), (0.04, 0.15)))
    hf = band_power(
        (time[1:] + time[:-1]) / 2, np.diff(nn) / np.diff(time), 0.15, 0.4, mean_s,
        gain=lambda hertz: 2 * np.pi * hertz * np.sinc(hertz * mean_s),
    )  # fmt: skip
    return {
        "mean_nn_ms": known.mean(),
        "sdnn_ms": known.std(ddof=1),
        "rmssd_ms": np.sqrt(np.mean(change**2)),
        "pnn50_percent": 100 * np.mean(np.abs(change) > 50),
        "triangular_index": len(known) / np.histogram(known, np.arange(0, 3000, 7.8125))[0].max(),
        "vlf_ms2": vlf,
        "lf_ms2": lf,
        "hf_ms2": hf,
        "total_power_ms2": vlf + lf + hf,
        "lf_hf_ratio": lf / hf,
        "sd1_ms": np.std(pairs @ [1, -1] / np.sqrt(2), ddof=1),
        "sd2_ms": np.std(pairs @ [1, 1] / np.sqrt(2), ddof=1),
        "sample_entropy": sample_entropy(nn),
        "dfa_alpha1": dfa_alpha1(nn),
        "deceleration_capacity_ms": deceleration_capacity(nn),
    }
