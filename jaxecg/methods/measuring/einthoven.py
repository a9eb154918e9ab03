"""Which limb leads contradict the others. All six are views of one vector in the frontal plane."""

from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.filters import matmul

#: The limb leads as sums of I and II, by Einthoven and Goldberger.
FROM_I_AND_II = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])
#: What each shows of a unit vector leftward and downward. Lead II points 60 degrees below lead I.
DIRECTIONS = (FROM_I_AND_II @ [[1, 0], [0.5, np.sqrt(0.75)]]).astype(np.float32)
LIMBS = len(DIRECTIONS)
#: Noise in the median beats leaves less than this share of their energy unexplained.
NOISE_SHARE = 0.01
#: An explanation holds if it leaves no more than this share of the contradiction.
_LEFT_OVER = 0.05


def _explanations() -> tuple[Float[np.ndarray, "ways 6 2"], Bool[np.ndarray, "ways 6"]]:
    """The leads' true directions, and those that are to blame: none, one, or two exchanged ones."""
    ways = [(DIRECTIONS, np.zeros(LIMBS, bool))]
    ways += [(DIRECTIONS * ~is_lead[:, None], is_lead) for is_lead in np.eye(LIMBS, dtype=bool)]
    for pair in combinations(range(LIMBS), 2):
        directions = DIRECTIONS.copy()
        directions[list(pair)] = DIRECTIONS[list(pair[::-1])]
        ways.append((directions, np.isin(range(LIMBS), pair)))
    directions, blamed = map(np.array, zip(*ways, strict=True))
    return directions, blamed


class Agreement(NamedTuple):
    #: One lead that does not fit the others, or two that bear each other's names.
    is_blamed: Bool[Array, " 6"]
    #: The share of the energy of the leads that are not to blame which no vector explains.
    mismatch: Float[Array, ""]
    #: Exchanging two names would mend it.
    is_misnamed: Bool[Array, ""]


def least_squares(directions: Float[Array, "leads 2"]) -> tuple[Float[Array, "2 leads"], Array]:
    """What takes the leads to the heart's vector; and whether they span the plane, as it needs."""
    x, y = directions.T
    a, b, d = (x * x).sum(), (x * y).sum(), (y * y).sum()
    determinant = a * d - b * b
    projection = jnp.stack([d * x - b * y, a * y - b * x]) / jnp.maximum(determinant, 1e-3)
    return projection, determinant > 1e-3


def agreement(qrs: Float[Array, "6 n"], used: Bool[Array, " 6"]) -> Agreement:
    x = jnp.where(used[:, None], qrs - qrs.mean(axis=1, keepdims=True), 0)
    x /= jnp.abs(x).max() + 1e-30
    products = matmul(x, x.T)

    def mismatch(directions: Float[Array, "6 2"]) -> Float[Array, ""]:
        seen = directions * used[:, None]
        fitted = (seen[..., None] * least_squares(seen)[0]).sum(axis=1)
        energy = (jnp.diag(products) * (seen != 0).any(axis=1)).sum() + 1e-30
        return 1 - (fitted * products).sum() / energy

    directions, blamed = _explanations()
    left = jax.vmap(mismatch)(jnp.asarray(directions))
    # Any two leads agree, so it takes four to tell which is wrong.
    is_possible = (used & blamed).any(axis=1) & (used.sum() >= 4)
    holds = is_possible & (left[0] > NOISE_SHARE) & (left < _LEFT_OVER * left[0])
    best = jnp.argmin(jnp.where(holds, left, jnp.inf))
    return Agreement(
        jnp.asarray(blamed)[best] & used,
        jnp.where(used.sum() > 2, left[best], 0),
        (holds & (blamed.sum(axis=1) == 2)).any(),
    )
