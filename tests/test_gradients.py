"""Gradients with respect to the signal, against finite differences."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FS, ecg
from scipy.ndimage import gaussian_filter1d

import jaxecg
from jaxecg import device, dsp
from jaxecg.dsp.peaks import row_peaks
from jaxecg.methods.registry import DENOISERS

#: So noisy that the wide network has candidates, and that no probability is 1.
MADE = ecg(10, noise_mv=0.17, ectopic_share=0.2)
X, LENGTH = MADE.signal.astype(np.float32), 3200
R = np.append(MADE.r[MADE.r < LENGTH], [-1, -1]).astype(np.int32)
#: The gradient has to stay finite with gaps, a flat stretch, NaN as padding, and in any unit.
BROKEN = X.copy()
BROKEN[1000:1020] = BROKEN[1500:2100] = BROKEN[LENGTH:] = np.nan
BROKEN[2500:2800] = 0.3
AWKWARD = [BROKEN, X * 1e-6, X * 1e6, X * 0, X * np.nan]
FILTERS = {
    "dwt": lambda x: dsp.dwt(x[:3072], "db4", 3),
    "idwt": lambda x: dsp.idwt([x[:512], x[512:1024]], "db4"),
    "undecimated_dwt": lambda x: dsp.undecimated_dwt(x, "db2", 3),
    "mexican_hat_transform": lambda x: dsp.mexican_hat_transform(x, [4.0]),
    "dyadic_marr_transform": lambda x: dsp.dyadic_marr_transform(x, [3]),
    "fir": lambda x: dsp.fir(x, np.hanning(9)),
    "teager_kaiser": dsp.teager_kaiser,
    "teager_weights": lambda x: dsp.teager_weights(x, 1.0, 0.1),
    "total_variation": lambda x: dsp.total_variation(x, dsp.teager_weights(x, 1.0, 10.0)),
    **{
        own.__name__: partial(own, width=21)
        for own in (dsp.erosion, dsp.dilation, dsp.opening, dsp.closing, dsp.peak_valley)
    },
}


def checked_gradient(function, x=X, step=1e-4, tolerance=0.03):
    """Compares it along several directions, and gives a function that computes it.

    A step may cross one of the methods' decisions, so the median error counts.
    """

    def flat(x):
        return jnp.concatenate([own.ravel() for own in jax.tree.leaves(function(x))])

    rng = np.random.default_rng(0)
    weights = rng.standard_normal(jax.eval_shape(flat, x).shape, np.float32)

    def weighted_sum(x):
        y = flat(x)
        return jnp.nansum(y * weights), y

    both = jax.jit(jax.grad(weighted_sum, has_aux=True))
    directions = gaussian_filter1d(rng.standard_normal((33, *x.shape), np.float32), 2, axis=1)
    slopes = (directions * np.asarray(both(x)[0])).reshape(len(directions), -1).sum(axis=1)
    after, before = (np.float64([both(x + h * v)[1] for v in directions]) for h in (step, -step))
    differences = np.nansum((after - before) * weights, axis=1) / (2 * step)
    assert np.median(np.abs(slopes - differences)) < tolerance * np.median(np.abs(differences))
    return lambda x: np.asarray(both(x)[0])


def assert_finite(gradient, signals=AWKWARD):
    assert [bool(np.isfinite(gradient(x)).all()) for x in signals] == [True] * len(signals)


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter(name):
    checked_gradient(FILTERS[name])


def test_every_public_filter_is_among_those():
    decisions = {"Rule", "kmeans", "threshold_scan"}
    assert set(dsp.__all__) - set(FILTERS) == {"remez_bandpass", *decisions}


@pytest.mark.parametrize("method", [name for name in DENOISERS if name not in ("dwt", "kmeans")])
def test_a_denoiser(method):
    gradient = checked_gradient(lambda x: device.denoise(x, FS, method, length=LENGTH)[:LENGTH])
    assert_finite(gradient)
    assert not gradient(X)[LENGTH:].any()
    assert not gradient(BROKEN)[np.isnan(BROKEN)].any()


def test_the_probability_of_beats():
    assert_finite(checked_gradient(lambda x: device.detect(x, FS, length=LENGTH).confidence))


def test_that_of_several_leads_and_records():
    leads = np.stack([X, np.roll(-X, 2) + 0.05 * np.random.default_rng(1).random(len(X), "f")], 1)
    detect = jax.vmap(lambda x: device.detect(x, FS).confidence)
    gradient = checked_gradient(detect, np.stack([leads, leads[::-1]]))
    assert_finite(gradient, [np.stack([leads, np.stack([BROKEN, 0 * X], axis=1)])])


@pytest.mark.parametrize("names", [("p_probability", "t_probability"), ("p_on", "qrs_on", "t_off")])
def test_the_waves(names):
    def waves(x):
        found = device.delineate(x, FS, R, length=LENGTH, differentiable=True)
        return [found[name] for name in names]

    x = ecg(10, noise_mv=0.06, ectopic_share=0.2).signal.astype(np.float32)
    assert_finite(checked_gradient(waves, x))


def test_differentiable_waves_round_to_the_usual_ones():
    def both(x):
        return [device.delineate(x, FS, R, differentiable=own) for own in (False, True)]

    whole, exact = jax.jit(both)(ecg(10, ectopic_share=0.2).signal)
    p, t = (np.asarray(exact.pop(f"{wave}_probability")) for wave in "pt")
    assert whole.keys() == exact.keys() and np.nansum(exact["t_off"] % 1) > 0
    for name in whole:
        np.testing.assert_allclose(exact[name], whole[name], atol=0.501, err_msg=name)
    is_ventricular = MADE.labels[: len(R) - 2] == "V"
    assert is_ventricular.any() and list(p[:-2] < 0.5) == list(is_ventricular)
    assert (t[:-2] > 0.5).all() and np.isnan([p[-2:], t[-2:]]).all()
    with pytest.raises(jaxecg.JaxEcgError, match="only the method fusion"):
        jax.eval_shape(lambda x: device.delineate(x, FS, R, "dwt", differentiable=True), X)


@pytest.mark.parametrize(
    "output",
    [
        lambda x: device.delineate(x, FS, device.detect(x, FS).r)["t_off"],
        lambda x: device.delineate(x, FS, R, "kmeans")["t_off"],
        lambda x: device.detect(x, FS, "kmeans:paper").confidence,
        lambda x: device.label(x, FS).nn_ms,
    ],
)
def test_other_outputs_count_as_constants(output):
    assert not jax.jit(jax.grad(lambda x: jnp.nansum(output(x))))(X).any()


def test_a_peak_moves_with_its_own_entry():
    rows = jnp.array([[1.0, 3, 2], [-4, -6, -5]])
    gradient = jax.grad(lambda x: row_peaks(x)[0] @ jnp.array([1.0, 2]))(rows)
    assert gradient.tolist() == [[0, 1, 0], [2, 0, 0]]
