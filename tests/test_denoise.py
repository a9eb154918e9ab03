import numpy as np
import pytest
import pywt
from helpers import FS, ecg
from scipy import ndimage

import jaxecg
from jaxecg.api.denoising import denoised_leads
from jaxecg.engine.arrays import as_waveform
from jaxecg.engine.options import Options
from jaxecg.engine.signals import Signal

CLEAN = ecg(320, noise_mv=0).signal
TIME = np.arange(len(CLEAN)) / FS
WANDER = np.sin(2 * np.pi * 0.1 * TIME)
HISS = 0.05 * np.random.default_rng(0).standard_normal(len(CLEAN))


def test_wavelet_baseline_equals_pywavelets_across_cuts():
    # The dyadic grid begins 128 samples before the record.
    bands = pywt.wavedec(np.pad(CLEAN + WANDER, 128, "edge"), "db5", "periodization", 8)
    expected = pywt.waverec([0 * bands[0], *bands[1:]], "db5", "periodization")[128:-128]
    found = jaxecg.denoise(CLEAN + WANDER, FS, "wavelet_baseline")
    np.testing.assert_allclose(found[3000:-3000], expected[3000:-3000], atol=1e-4)


def test_morphology_baseline_equals_ndimage_across_cuts():
    x = CLEAN + WANDER
    expected = x - ndimage.grey_closing(ndimage.grey_opening(x, 73), 109)
    found = jaxecg.denoise(x, FS, "morphology_baseline")
    np.testing.assert_allclose(found[200:-200], expected[200:-200], atol=1e-5)


def test_thresholding_removes_noise_and_keeps_offset_and_peaks():
    found = jaxecg.denoise(CLEAN + HISS + 5000, FS, "wavelet_threshold") - 5000
    assert jaxecg.snr(CLEAN, found) > jaxecg.snr(CLEAN, CLEAN + HISS) + 5
    r = ecg(320, noise_mv=0).r
    assert np.mean(found[r] / CLEAN[r]) > 0.9


@pytest.mark.parametrize("step", [1, 3])
def test_wavelet_morphology_removes_both(step):
    clean, noisy = CLEAN[::step], (CLEAN + HISS + WANDER)[::step]
    found = jaxecg.denoise(noisy, FS / step, "wavelet_morphology")
    assert jaxecg.snr(clean, found) > jaxecg.snr(clean, noisy) + 18


@pytest.mark.parametrize("method", ["fusion", "wavelet_morphology"])
def test_shape_and_gaps_are_kept(method):
    x = np.stack([CLEAN, -CLEAN], axis=1)
    x[100:900, 1] = np.nan
    np.testing.assert_array_equal(np.isnan(jaxecg.denoise(x, FS, method)), np.isnan(x))
    assert jaxecg.denoise([], FS, method).shape == (0,)


@pytest.mark.parametrize("method", ["wavelet_threshold", "fusion"])
def test_a_strip_that_passes_the_pipeline_by_is_the_same(method):
    x = (np.stack([CLEAN + HISS, WANDER - CLEAN], axis=1)[: 20 * FS] * 400 + 2000).astype(np.int16)
    piped = denoised_leads(Signal(as_waveform(x, FS), FS), method, Options(tile_slots=(192,))).T
    np.testing.assert_allclose(jaxecg.denoise(x, FS, method), piped, atol=0.05)


def test_metrics():
    clean, estimate = [2, 0, 0, 0, 9], [2.1, 0.1, -0.1, 0.1, np.nan]
    assert jaxecg.mse(clean, estimate) == pytest.approx(0.01)
    assert jaxecg.snr(clean, estimate) == pytest.approx(20)
    assert jaxecg.psnr(clean, estimate) == pytest.approx(26.0206)
    with pytest.raises(jaxecg.JaxEcgError, match="shapes"):
        jaxecg.mse([1], [1, 2])
