"""What the public stages make of integers, and of arguments that they cannot use."""

import jax
import numpy as np
import pytest

from jaxecg import JaxEcgError, dsp

X = np.round(900 * np.sin(np.arange(64))).astype(np.float32)
STAGES = {
    "dwt": lambda x: dsp.dwt(x, "db2", 2),
    "idwt": lambda x: dsp.idwt([x, x], "db2"),
    "undecimated_dwt": lambda x: dsp.undecimated_dwt(x, "db2", 2),
    "mexican_hat_transform": lambda x: dsp.mexican_hat_transform(x, [2]),
    "dyadic_marr_transform": lambda x: dsp.dyadic_marr_transform(x, [1]),
    "fir": lambda x: dsp.fir(x, [0.25, 0.5, 0.25]),
    "erosion": lambda x: dsp.erosion(x, 3),
    "dilation": lambda x: dsp.dilation(x, 3),
    "opening": lambda x: dsp.opening(x, 3),
    "closing": lambda x: dsp.closing(x, 3),
    "peak_valley": lambda x: dsp.peak_valley(x, 3),
    "total_variation": lambda x: dsp.total_variation(x, np.full(64, 50)),
    "kmeans": lambda x: dsp.kmeans(x, np.array([0, 2000])),
}
ANY_SHAPE = {"teager_kaiser": dsp.teager_kaiser, "teager_weights": dsp.teager_weights}


@pytest.mark.parametrize("name", [*STAGES, *ANY_SHAPE])
def test_stored_integers_give_the_result_of_floats(name):
    stage, x = jax.jit((STAGES | ANY_SHAPE)[name]), X + 1000
    expected = jax.tree.leaves(stage(x))
    assert all(np.ptp(band) > 0 for band in expected)
    for found, band in zip(jax.tree.leaves(stage(x.astype(np.uint16))), expected, strict=True):
        np.testing.assert_allclose(found, band, rtol=1e-6, atol=1e-3)


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_takes_one_signal_of_numbers(name):
    with pytest.raises(JaxEcgError, match=r"\(32, 2\)"):
        STAGES[name](X.reshape(32, 2))
    with pytest.raises(JaxEcgError, match="array of numbers"):
        STAGES[name]("ecg.csv")


@pytest.mark.parametrize(
    ("stage", "arguments", "message"),
    [
        (dsp.dwt, (X, "bior2.2", 1), "not orthogonal"),
        (dsp.dwt, (X, "morl", 1), "no discrete wavelet"),
        (dsp.dwt, (X[:60], "db4", 3), "pad the signal"),
        (dsp.dwt, (X, "db4", 2.0), "whole number"),
        (dsp.undecimated_dwt, (X, "db4", 0), "at least 1"),
        (dsp.idwt, ([None, X], "db4"), "pass zeros"),
        (dsp.idwt, ([X, X[:32]], "db4"), "the length 32 in place of 64"),
        (dsp.mexican_hat_transform, (X, [2, 0]), "positive number"),
        (dsp.mexican_hat_transform, (X, 2), "a list"),
        (dsp.dyadic_marr_transform, (X, [0]), "at least 1"),
        (dsp.erosion, (X, 4), "must be odd"),
        (dsp.erosion, (X[:0], 3), "at least one sample"),
        (jax.jit(dsp.opening), (X, 3), "static under jax.jit"),
        (dsp.fir, (X, []), "no filter"),
        (jax.jit(dsp.fir), (X, np.ones(3)), "before jax.jit traces"),
        (dsp.remez_bandpass, (40, 6, 22), "between 0 and 20 Hz"),
        (dsp.remez_bandpass, (360, 6, 22, 0), "transition must be a positive"),
        (dsp.remez_bandpass, (360, 6, 22, 4, 3, 400), "widen the transition"),
        (dsp.teager_weights, (1.0,), "single number"),
        (dsp.total_variation, (X, np.ones(5)), r"x \(64,\); give one for each sample"),
        (dsp.total_variation, (X, np.ones(64), 0), "at least 1"),
        (dsp.kmeans, (X, [0, 1], 3, np.ones(5, bool)), "do not fit"),
    ],
)
def test_misuse_is_named(stage, arguments, message):
    with pytest.raises(JaxEcgError, match=message):
        stage(*arguments)
