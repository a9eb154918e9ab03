"""The networks' layers against SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import correlate

from jaxecg.methods.common.layers import separable
from training.optimise import random_separable

DILATIONS = (1, 4, 2)


@given(st.integers(0, 2**32 - 1))
def test_separable_layers_are_products_and_dilated_correlations(seed):
    rng = np.random.default_rng(seed)
    weights = random_separable(rng, "net", 5, DILATIONS)
    weights |= {f"net{k}.b": rng.standard_normal(5, np.float32) for k in range(len(DILATIONS))}
    x = rng.standard_normal((20, 5), np.float32)

    expected = np.pad(x, ((sum(DILATIONS),) * 2, (0, 0))).astype(float)
    for k, apart in enumerate(DILATIONS):
        kernels = np.zeros((2 * apart + 1, 5))
        kernels[::apart] = weights[f"net{k}.taps"].reshape(3, 5)
        mixed = expected @ weights[f"net{k}.w"]
        filtered = np.transpose([correlate(mixed[:, c], kernels[:, c], "valid") for c in range(5)])
        expected = expected[apart:-apart] + np.maximum(filtered + weights[f"net{k}.b"], 0)
    np.testing.assert_allclose(separable(weights, "net", x, DILATIONS), expected, atol=1e-4)
