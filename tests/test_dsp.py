"""Each stage against an independent reference."""

from functools import partial

import jax
import numpy as np
import pytest
import pywt
import wfdb
from helpers import FS, ecg
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from references import exact_total_variation, variation_objective
from scipy import cluster, ndimage, optimize, signal

from jaxecg import dsp
from jaxecg.dsp import filters, gaps, morphology, peaks, resample, sparse, windows
from jaxecg.methods.common.tile import whole_tile
from jaxecg.methods.paper_tuned import teager
from jaxecg.methods.paper_tuned.parameters import TeagerParameters
from jaxecg.methods.paper_tuned.step_parameters import TeagerSteps

X = np.random.default_rng(0).standard_normal((2, 512)).astype(np.float32)
WAVELETS = ["haar", "db4", "db5", "sym4", "coif3", "db20"]
values = st.floats(-100, 100, width=32, allow_subnormal=False)


def each_row(function):
    return jax.jit(jax.vmap(function))(X)


def assert_close(found, expected, atol=2e-5):
    np.testing.assert_allclose(found, expected, atol=atol, rtol=0)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", WAVELETS)
def test_wavelet_transforms_equal_pywavelets(wavelet):
    def transforms(x):
        bands = dsp.dwt(x, wavelet, 3)
        smooth = dsp.idwt([bands[0], None, bands[2], None], wavelet)
        return [*bands, dsp.idwt(bands, wavelet), smooth, *dsp.undecimated_dwt(x, wavelet, 3)]

    bands = pywt.wavedec(X, wavelet, "periodization", 3)
    smooth = pywt.waverec([bands[0], None, bands[2], None], wavelet, "periodization")
    expected = [*bands, X, smooth, *pywt.swt(X, wavelet, 3, trim_approx=True)]
    for own, theirs in zip(each_row(transforms), expected, strict=True):
        assert_close(own, theirs)


def test_mexican_hat_is_the_second_derivative_of_a_gaussian():
    found = each_row(lambda x: dsp.mexican_hat_transform(x, [2, 8]))
    for scale, sigma in zip(found.swapaxes(0, 1), [2, 8], strict=True):
        expected = -ndimage.gaussian_filter1d(X, sigma, order=2, mode="nearest", truncate=6)
        # The derivative's L1 norm is 4 exp(-1/2) / (sqrt(2 pi) sigma^2).
        assert_close(scale, expected * sigma**2 / 0.968, atol=0.05 * np.abs(scale).max())


def test_dyadic_marr_equals_the_recursion():
    halves = (
        [0.4317, 0.2864, 0.0450, -0.0393, -0.0132, 0.0032],
        [0.7118, -0.2309, -0.1120, -0.0226, 0.0062, 0.0039],
    )
    smooth = X.astype(float)
    found = each_row(lambda x: dsp.dyadic_marr_transform(x, [1, 2, 3, 4]))
    for level in range(4):
        low, high = (signal.upfirdn([1], half[:0:-1] + half, 2**level) for half in halves)
        assert_close(found[:, level, 80:-80], ndimage.convolve1d(smooth, high)[:, 80:-80])
        smooth = ndimage.convolve1d(smooth, low)


@pytest.mark.parametrize("width", [1, 3, 51, 601])
def test_morphology_equals_ndimage(width):
    stages = (dsp.erosion, dsp.dilation, dsp.opening, dsp.closing, dsp.peak_valley)
    found = each_row(lambda x: [stage(x, width) for stage in stages])
    theirs = (
        ndimage.grey_erosion, ndimage.grey_dilation, ndimage.grey_opening, ndimage.grey_closing,
    )  # fmt: skip
    expected = [stage(X, (1, width), mode="nearest") for stage in theirs]
    assert_close(found, [*expected, (X - expected[2]) + (X - expected[3])])


@pytest.mark.parametrize("length", [1, 4, 33, 111])
def test_fir_equals_ndimage_in_every_formulation(length):
    taps = np.random.default_rng(length).standard_normal(length) / length
    assert_close(each_row(lambda x: dsp.fir(x, taps)), ndimage.correlate1d(X, taps, mode="nearest"))
    for form in (filters.short_fir, filters.banded_fir, filters.convolution_fir):
        found = each_row(lambda x, form=form: form(x, taps))
        assert_close(found, [np.correlate(x, taps) for x in X])


@pytest.mark.parametrize("pick", [jax.lax.min, jax.lax.max])
def test_sliding_extremes_agree_between_back_ends(pick):
    forms = (morphology.doubling_extreme, morphology.windowed_extreme)
    np.testing.assert_array_equal(*each_row(lambda x: [form(x, 73, pick) for form in forms]))


@pytest.mark.parametrize("fs", [128, 360, 1000])
def test_remez_meets_its_specification(fs):
    taps = dsp.remez_bandpass(fs, 6, 22)
    hertz, response = signal.freqz(taps, worN=8192, fs=fs)
    decibels = 20 * np.log10(np.abs(response))
    assert np.ptp(decibels[(hertz >= 6) & (hertz <= 22)]) <= 3.05
    assert decibels[(hertz <= 2) | (hertz >= 26)].max() <= -39.9
    np.testing.assert_allclose(taps, taps[::-1])


@pytest.mark.parametrize("blocks", [(64, 16), (44, 64), (178, 64)])
def test_resampling_keeps_a_slow_wave_in_place(blocks):
    old, new = (np.sin(2 * np.pi * 0.7 * np.arange(20 * n) / n) + 5 for n in blocks)
    found = resample.resample(jax.numpy.asarray(old), *blocks)
    assert_close(found[blocks[1] : -blocks[1]], new[blocks[1] : -blocks[1]], atol=0.01)


def test_teager_energy_of_a_sine_is_constant():
    x = 3 * np.sin(0.4 * np.arange(100, dtype=np.float32))
    energy = 9 * np.sin(0.4) ** 2
    assert_close(dsp.teager_kaiser(x)[1:-1], energy, atol=1e-3)
    np.testing.assert_allclose(dsp.teager_weights(x)[1:-1], 1 / (0.01 * energy + 1e-4), 1e-3)
    assert dsp.teager_weights(np.float32([1, 0, 1]))[1] == pytest.approx(1e4)


def test_the_exact_solver_agrees_with_scipy():
    x, weights = X[0, :60].astype(float), np.abs(X[1, :60]).astype(float) + 0.01
    difference = np.diff(np.eye(60), axis=0).T
    dual = optimize.lsq_linear(difference, x, (-weights[1:], weights[1:]), "bvls", tol=1e-14).x
    assert_close(exact_total_variation(x, weights), x - difference @ dual, atol=1e-9)


@given(st.sampled_from([1, 2, 17, 24]), st.data())
def test_total_variation_is_exact_on_short_signals(n, draw):
    x = draw.draw(arrays(np.float32, n, elements=values))
    weights = np.abs(draw.draw(arrays(np.float32, n, elements=values)))
    expected = exact_total_variation(x.astype(float), weights.astype(float))
    assert_close(_solve(x, weights), expected, atol=0.02)


_solve = jax.jit(lambda x, weights: dsp.total_variation(x, weights, 400))


@pytest.mark.parametrize("record", [None, "101", "105", "108", "119", "203", "232"])
@pytest.mark.parametrize(
    ("sweeps", "excess"),
    [(TeagerSteps().iterations, 0.001), (TeagerParameters().iterations, 0.025)],
    ids=["paper", "tuned"],
)
def test_total_variation_is_near_the_optimum(record, sweeps, excess, data):
    x = ecg().signal
    if record:
        x = wfdb.rdrecord(str(data("mitdb") / record), sampto=60 * FS).p_signal[:, 0]
    slope, weights, found = (np.asarray(a, float) for a in _teager_stages(x, sweeps))
    best = variation_objective(slope, exact_total_variation(slope, weights), weights)
    assert best <= variation_objective(slope, found, weights) <= (1 + excess) * best


@partial(jax.jit, static_argnums=1)
def _teager_stages(x, sweeps):
    params = TeagerParameters(iterations=sweeps)
    stages = teager.stages(whole_tile(x, len(x), 64)[0], params)
    weights = params.smoothing * dsp.teager_weights(stages["difference"])
    return stages["difference"], weights, stages["total variation"]


def test_kmeans_equals_scipy():
    start, valid = np.float32([[-1, 0, 2], [-0.2, 0.1, 0.3]]), X[::-1] > -0.5
    found = jax.jit(dsp.kmeans, static_argnums=2)(X, start, 7, valid)
    for own, x, centres, kept in zip(found, X, start, valid, strict=True):
        assert_close(own, cluster.vq.kmeans2(x[kept], centres, 7, minit="matrix")[0])
    assert_close(dsp.kmeans(np.float32([1, 3]), np.float32([0, 99])), [2, 99])


@given(arrays(np.float32, (3, 37), elements=st.integers(-50, 50)))
def test_row_peaks_equal_argmax(rows):
    for x, nonnegative in ((rows + 0, False), (np.abs(rows), True)):
        top, column = peaks.row_peaks(x, nonnegative)
        np.testing.assert_array_equal(column, x.argmax(axis=1))
        assert_close(top, x.max(axis=1), atol=1e-3)


@given(arrays(bool, 150))
def test_true_first_equals_nonzero(mask):
    order, count = sparse.true_first(mask)
    np.testing.assert_array_equal(order[:count], np.flatnonzero(mask))
    assert np.all(order[count:] == 150)


def test_chosen_columns_are_updated_under_nested_vmap():
    def double(x):
        def compute(rows, member, column):
            return 2 * rows[member, column][None]

        return sparse.update_chosen(compute, x > 0, [x], x)[0]

    x = X.reshape(2, 4, 128)
    np.testing.assert_array_equal(jax.vmap(jax.vmap(double))(x), np.where(x > 0, 2 * x, x))


def test_chosen_columns_see_their_neighbours_across_the_steps_of_the_loop():
    def add_the_last_chosen(x):
        def compute(rows, member, column):
            own = rows[member, column]
            return (own[1:-1] + own[:-2] * (member[:-2] == member[1:-1]))[None]

        return sparse.update_chosen(compute, x > 0, [x], x, context=1)[0]

    x = X.reshape(8, 128)
    expected = x.copy()
    for row in expected:
        row[np.flatnonzero(row > 0)[1:]] += row[row > 0][:-1]
    assert_close(jax.vmap(add_the_last_chosen)(x), expected)


def test_the_top_of_a_parabola():
    top, place = np.float32([[3, -2, 0.5], [0.3, -0.45, 0]])
    samples = (top - 1.7 * (k - place) ** 2 for k in (-1, 0, 1))
    assert_close(np.stack(peaks.parabola_top(*samples)), [top, place])


def test_window_median_equals_ndimage():
    assert_close(windows.window_median(X[0], 3)[3:-3], ndimage.median_filter(X[0], 7)[3:-3])


def test_short_gaps_become_lines_and_long_ones_hold_their_edges():
    nan = np.nan
    x = np.float32([nan, 1, nan, np.inf, 4, *[nan] * 8, 9])
    assert_close(gaps.bridge_gaps(x, 3), [1, 1, 2, 3, 4, 4, 4, 4, 0, 0, 9, 9, 9, 9])


@pytest.mark.parametrize("width", [1, 2, 9, 75, 100])
def test_moving_sum_equals_a_convolution(width):
    expected = np.convolve(X[0, :100].astype(float), np.ones(width), "valid")
    assert_close(filters.moving_sum(X[0, :100], width), expected, atol=1e-4)


@given(arrays(bool, st.sampled_from([1, 32, 97])))
def test_running_count_equals_cumsum(mask):
    np.testing.assert_array_equal(sparse.running_count(mask), np.cumsum(mask))


@pytest.mark.parametrize(("narrow", "wide"), [(1, 1), (7, 21), (73, 109)])
def test_a_closed_opening_equals_scipy(narrow, wide):
    opened = ndimage.grey_opening(X[0], narrow, mode="nearest")
    expected = ndimage.grey_closing(opened, wide, mode="nearest")
    np.testing.assert_array_equal(morphology.closed_opening(X[0], narrow, wide), expected)


def test_total_variation_keeps_half_precision():
    found = dsp.total_variation(np.float16([0, 1, 0, 1, 9, 8, 9, 8]), np.full(8, 2, np.float16))
    assert found.dtype == np.float16
    assert_close(found, [1] * 4 + [8] * 4, atol=0.02)
