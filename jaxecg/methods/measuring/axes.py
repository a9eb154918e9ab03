"""The direction of P, the QRS and T in the frontal plane, from whichever limb leads there are."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.filters import matmul

#: A flat lead in which the others leave no more than this share of their energy went into them.
_SILENT_SHARE = 1e-3
#: A wave has a direction if its vector is this many times the noise of the limb leads.
_LEAST_OVER_NOISE = 2.0


class FrontalPlane(NamedTuple):
    #: Takes the leads to the heart's vector, leftward and downward, by least squares.
    projection: Float[Array, "2 leads"]
    #: Two limb leads in different directions are used, and none was computed from a dead one.
    is_spanned: Bool[Array, ""]
    #: The share of their energy that no vector explains.
    mismatch: Float[Array, ""]


def frontal_plane(
    x: Float[Array, "leads n"],
    directions: Float[Array, "leads 2"],
    used: Bool[Array, " leads"],
    flat: Bool[Array, " leads"],
) -> FrontalPlane:
    """`directions` has what each limb lead shows of a unit vector, and zeros for other leads."""
    is_limb = (directions != 0).any(axis=1)
    seen = directions * used[:, None]
    (a, b), (_, d) = matmul(seen.T, seen)
    determinant = a * d - b * b
    inverse = jnp.array([[d, -b], [-b, a]]) / jnp.maximum(determinant, 1e-3)
    projection = matmul(inverse, seen.T)
    limbs = jnp.where((is_limb & used)[:, None], x, 0)
    limbs /= jnp.abs(limbs).max() + 1e-30
    expected = matmul(directions, matmul(projection, limbs))
    energy = (limbs**2).sum() + 1e-30
    mismatch = (used * ((limbs - expected) ** 2).sum(axis=1)).sum() / energy
    is_silent = is_limb & flat & ((expected**2).sum(axis=1) < _SILENT_SHARE * energy)
    return FrontalPlane(projection, (determinant > 1e-3) & ~is_silent.any(), mismatch)


def axes_deg(
    plane: FrontalPlane, net_heights: Float[Array, "leads waves"], noise: Float[Array, " leads"]
) -> Float[Array, " waves"]:
    """From -180 to 180, with lead I at 0 and aVF at 90. NaN for a wave that is lost in noise."""
    leftward, downward = matmul(plane.projection, net_heights)
    is_seen = (plane.projection != 0).any(axis=0)
    usual_noise = (noise * is_seen).sum() / is_seen.sum(dtype=jnp.float32)
    stands_out = jnp.hypot(leftward, downward) > _LEAST_OVER_NOISE * usual_noise
    return jnp.where(stands_out, jnp.degrees(jnp.arctan2(downward, leftward)), jnp.nan)
