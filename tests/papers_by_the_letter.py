"""The five papers' detectors, one beat after the other, for a whole record at 360 Hz.

They follow the papers' text, and `methods.paper_exact` where that leaves a point open. They are
plain NumPy, SciPy and PyWavelets in float64, and use nothing of jaxecg.
"""

from itertools import pairwise

import numpy as np
import pywt
from references import exact_total_variation
from scipy import ndimage, signal

FS = 360
REFRACTORY = 72
#: Edge values are held this far, a multiple of 2**8.
HELD = 4096


def maxima(x):
    return np.flatnonzero((x[1:-1] > x[:-2]) & (x[1:-1] >= x[2:])) + 1


def correlate(x, taps):
    return ndimage.correlate1d(x, taps, mode="nearest")


def with_bands_changed(x, wavelet, levels, change):
    held, mode = np.pad(x, (HELD, HELD - len(x) % 256), "edge"), "periodization"
    bands = change(pywt.wavedec(held, wavelet, mode, levels))
    return pywt.waverec(bands, wavelet, mode)[HELD:][: len(x)]


def a_trous(x, low, high, level):
    """Mallat's recursion without decimation, as full correlations."""
    for step in range(level):
        taps = high if step == level - 1 else low
        spread = np.zeros((len(taps) - 1) * 2**step + 1)
        spread[:: 2**step] = taps
        x = np.correlate(x, spread, "full")
    return x


# Wang, Guo, Hui and He (2018)


def sym4_detail(x, level, at_crossing):
    """Without its delay: a spike gives the largest lobe, or the largest pair's zero crossing."""
    bank = pywt.Wavelet("sym4")
    spike = a_trous(np.ones(1), bank.rec_lo, bank.rec_hi, level)
    delay = np.abs(spike).argmax()
    sign = np.sign(spike[delay])
    if at_crossing:
        delay = min(spike.argmax(), spike.argmin())
        while spike[delay] * spike[delay + 1] > 0:
            delay += 1
        delay += 1
    detail = a_trous(np.pad(x, HELD, "edge"), bank.rec_lo, bank.rec_hi, level)
    return sign * detail[HELD + delay :][: len(x)]


def without_a8(x):
    return with_bands_changed(x, "db5", 8, lambda bands: [0 * bands[0], *bands[1:]])


def dwt(x):
    x = without_a8(x)
    w = sym4_detail(x, 4, at_crossing=True)
    tops, bottoms = maxima(w), maxima(-w)
    largest, lowest = np.sort(w[tops[tops < 3 * FS]]), np.sort(w[bottoms[bottoms < 3 * FS]])
    threshold = 0.45 * (largest[-10:].mean() - lowest[:10].mean())

    def peaks(limit):
        extremes = sorted([*tops[w[tops] > limit], *bottoms[w[bottoms] < -limit]])
        neighbours, found = list(pairwise(extremes)), []
        heights = [abs(w[a] - w[b]) * (w[a] * w[b] < 0 and b - a <= 24) for a, b in neighbours]
        for k, (a, b) in enumerate(neighbours):
            if heights[k] == max(heights[max(k - 1, 0) : k + 2]) > 0:
                crossing = next(n for n in range(a, b + 1) if w[n] * w[a] <= 0)
                first = max(crossing - 5, 0)
                found.append(first + np.abs(x[first : crossing + 6]).argmax())
        return sorted(set(found))

    def without_close_ones(found):
        kept = []
        for r in found:
            if not kept or r - kept[-1] >= 0.4 * mean_rr:
                kept.append(r)
            elif abs(x[r]) > abs(x[kept[-1]]):
                kept[-1] = r
        return kept

    beats = peaks(threshold)
    mean_rr = np.diff(beats).mean()
    beats, weaker = without_close_ones(beats), np.array(peaks(threshold / 2))
    for a, b in list(pairwise(beats)):
        if b - a > 1.6 * mean_rr:
            between = (weaker - a >= 0.4 * mean_rr) & (b - weaker >= 0.4 * mean_rr)
            beats += without_close_ones(weaker[between])
    return np.sort(beats)


def dwt_waves(x, beats):
    """QRS onset, Q, S and QRS offset of each beat."""
    x = without_a8(x)
    w = sym4_detail(x, 2, at_crossing=False)

    def beside(r, way, reach):
        turn = np.sign(x[r]) * w[r + way * np.arange(reach + 2)]
        n = next((k for k in range(1, reach) if turn[k - 1] > turn[k] < turn[k + 1]), reach)
        side = x[r + way * np.arange(64)]
        m = n + 10
        wave = 1 + np.abs(side[: m + 1] - np.linspace(side[0], side[m], m + 1))[1:-1].argmax()
        return r + way * wave, r + way * (wave + 1 + np.abs(side[wave + 1 : wave + 12]).argmin())

    return np.array([[*beside(r, -1, 7)[::-1], *beside(r, 1, 11)] for r in beats])


# Zhang and Xu (2018)


def remez_6_to_22():
    in_pass, in_stop = 2 * (10 ** (3 / 20) - 1) / (10 ** (3 / 20) + 1), 10 ** (-40 / 20)
    for length in range(51, 301, 2):
        weight = [1 / in_stop, 1 / in_pass, 1 / in_stop]
        taps = signal.remez(length, [0, 2, 6, 22, 26, FS / 2], [0, 1, 0], weight=weight, fs=FS)
        hertz, response = signal.freqz(taps, worN=4096, fs=FS)
        if np.abs(response[(hertz <= 2) | (hertz >= 26)]).max() <= in_stop:
            return taps
    raise AssertionError("no filter meets the paper's table")


def teager(x):
    f = correlate(x, remez_6_to_22())
    d = np.diff(f, prepend=f[0])
    d *= 4 / np.sqrt(np.mean(d**2))
    energy = np.pad(d[1:-1] ** 2 - d[:-2] * d[2:], 1)
    y = exact_total_variation(d.tolist(), (0.003 / (0.01 * energy.clip(0) + 0.0001)).tolist())
    y /= y.max()
    e = np.log(1 + 5 * y**2 / np.mean(y**2))
    for _ in range(2):
        e = ndimage.uniform_filter1d(e, 75, mode="constant")

    spk, npk = e[: 2 * FS].max(), e[: 2 * FS].mean() / 2
    beats, noise = [], []

    def threshold():
        rr = np.diff(beats[-10:])
        irregular = len(rr) > 1 and not 0.92 <= rr[-1] / rr[:-1].mean() <= 1.16
        return (npk + 0.25 * (spk - npk)) * (0.5 if irregular else 1)

    for peak in maxima(e):
        if noise and (not beats or peak - beats[-1] > 0.36 * FS):
            highest = max(noise, key=e.__getitem__)
            if e[highest] > 0.5 * threshold():
                spk = 0.25 * e[highest] + 0.75 * spk
                beats, noise = [*beats, highest], []
        if beats and peak - beats[-1] < REFRACTORY:
            continue
        if e[peak] > threshold():
            spk = 0.125 * e[peak] + 0.875 * spk
            beats, noise = [*beats, peak], []
        else:
            npk = 0.125 * e[peak] + 0.875 * npk
            noise.append(peak)
    return np.array(beats)


# Ji, Mao and Sun (2006), and Zhu, Qin and Cao (2002)


def by_modulus_maxima(scales, reaches):
    modulus = np.abs(scales[0])
    chains = []
    for n in maxima(modulus):
        if modulus[n] == modulus[max(n - 36, 0) : n + 37].max():
            sign, heights = np.sign(scales[0][n]), [modulus[n]]
            for scale, reach in zip(scales[1:], reaches, strict=True):
                first = max(n - reach, 0)
                n = first + (sign * scale[first : n + reach + 1]).argmax()
                heights.append(sign * scale[n])
            chains.append((n, np.array(heights[:2])))

    level = np.array([np.abs(scale[: 3 * FS]).max() for scale in scales[:2]])
    beats, passed_over = [], []

    def is_beat(n, heights, share):
        return (not beats or n - beats[-1] >= REFRACTORY) and all(heights > share * 0.3 * level)

    def accept(n, heights):
        beats.append(n)
        level[:] = np.where(heights > 2 * level, level, 3 / 4 * level + 1 / 4 * heights)

    for n, heights in chains:
        if not is_beat(n, heights, 1):
            passed_over.append((n, heights))
            continue
        if len(beats) > 1 and n - beats[-1] > 1.66 * np.diff(beats[-11:]).mean():
            last, share = beats[-1], 0.5
            while beats[-1] == last and share >= 0.25:
                for chain in passed_over:
                    if n - chain[0] >= REFRACTORY and is_beat(*chain, share):
                        accept(*chain)
                share /= 2
        accept(n, heights)
        passed_over = []
    return np.array(beats)


def opened(x, width):
    return ndimage.grey_opening(x, width, mode="nearest")


def closed(x, width):
    return ndimage.grey_closing(x, width, mode="nearest")


def morph(x):
    low = [0.0032, -0.0132, -0.0393, 0.0450, 0.2864, 0.4317]
    high = [0.0039, 0.0062, -0.0226, -0.1120, -0.2309, 0.7118]
    low, high = low + low[-2::-1], high + high[-2::-1]
    extracted = (x - opened(x, 51)) + (x - closed(x, 51))
    scales = [a_trous(extracted, low, high, j)[5 * (2**j - 1) :][: len(x)] for j in (4, 3)]
    return by_modulus_maxima(scales, [11])


def mexhat(x):
    def hat(scale):
        t = np.arange(-8 * scale, 8 * scale + 1) / scale
        return (1 - t**2) * np.exp(-(t**2) / 2) / np.sqrt(scale)

    return by_modulus_maxima([correlate(x, hat(scale)) for scale in (8, 4, 2, 1)], [8, 4, 2])


# Wang, Yu, Zhu and Wang (2016)


def preprocessed(x):
    def zero_the_small(bands):
        for level in (1, 2, 3):
            detail = bands[-level]
            noise = np.median(np.abs(detail[HELD >> level : (HELD + len(x)) >> level])) / 0.6745
            detail[np.abs(detail) <= 5 * noise] = 0
        return bands

    x = with_bands_changed(x, "sym4", 4, zero_the_small)
    return x - closed(opened(np.pad(x, HELD, "edge"), 73), 109)[HELD:-HELD]


def kmeans(x):
    x = preprocessed(x)
    slope = np.abs(np.diff(x, prepend=x[0]))
    steep, before = slope > slope.mean(), None
    while not np.array_equal(steep, before):
        centres = slope[~steep].mean(), slope[steep].mean()
        steep, before = np.abs(slope - centres[1]) < np.abs(slope - centres[0]), steep
    at, beats = np.flatnonzero(steep), set()
    for region in np.split(at, np.flatnonzero(np.diff(at) > 43) + 1):
        r = region[0] + x[region[0] : region[-1] + 1].argmax()
        way = 1 if r + 1 < len(x) and x[r + 1] > x[r] else -1
        while 0 <= r + way < len(x) and x[r + way] > x[r]:
            r += way
        beats.add(r)
    return np.array(sorted(beats))


def kmeans_waves(x, beats):
    """For each beat but the first and the last: QRS onset, Q, S and QRS offset, and P and T."""
    x = preprocessed(x)
    smooth = with_bands_changed(x, "sym4", 4, lambda b: [b[0], *(0 * d for d in b[1:])])
    peaks = maxima(smooth)

    def turn(n, way, falling):
        n, last = n + way, n + 31 * way
        while n != last and (x[n + way] < x[n] if falling else x[n + way] > x[n]):
            n += way
        return n

    def largest(first, last):
        inside = peaks[(peaks > first) & (peaks < last)]
        return inside[smooth[inside].argmax()] if len(inside) else np.nan

    rows = []
    for before, r, after in zip(beats, beats[1:], beats[2:], strict=False):
        q, s = turn(r, -1, True), turn(r, 1, True)
        on, off = turn(q, -1, False), turn(s, 1, False)
        p, t = largest((before + r) / 2, on - 2), largest(off + 2, (r + after) / 2)
        rows.append([on, q, s, off, p, t])
    return np.array(rows)


DETECTORS = {"dwt": dwt, "teager": teager, "mexhat": mexhat, "morph": morph, "kmeans": kmeans}
