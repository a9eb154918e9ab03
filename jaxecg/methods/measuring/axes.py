"""The direction of P, the QRS and T in the frontal plane, from whichever limb leads there are."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecg.dsp.filters import matmul
from jaxecg.methods.measuring.einthoven import DIRECTIONS, least_squares

#: A faulty lead went into the others if they give it to within this share of its own energy, or if
#: they leave it no more than this share of theirs.
_SAME_SHARE = 1e-3
#: A wave has a direction if its vector is this many times the noise of the limb leads.
_LEAST_OVER_NOISE = 2.0


class FrontalPlane(NamedTuple):
    #: Takes the limb leads to the heart's vector, leftward and downward, by least squares.
    projection: Float[Array, "2 6"]
    #: Two limb leads in different directions are used, and none was computed from a faulty one.
    is_spanned: Bool[Array, ""]


def frontal_plane(
    x: Float[Array, "6 n"], used: Bool[Array, " 6"], is_faulty: Bool[Array, " 6"]
) -> FrontalPlane:
    projection, is_spanned = least_squares(DIRECTIONS * used[:, None])
    x = x / (jnp.abs(x * used[:, None]).max() + 1e-30)
    expected = matmul(DIRECTIONS, matmul(projection, x * used[:, None]))
    energy = (expected**2).sum(axis=1)
    is_silent = energy < _SAME_SHARE * energy.sum()
    is_given = ((x - expected) ** 2).sum(axis=1) < _SAME_SHARE * energy
    return FrontalPlane(projection, is_spanned & ~(is_faulty & (is_silent | is_given)).any())


def axes_deg(
    plane: FrontalPlane, net_heights: Float[Array, "6 waves"], noise: Float[Array, " 6"]
) -> Float[Array, " waves"]:
    """The frontal axes from -180° to 180°, with I at 0 and aVF at 90.

    NaN for a wave lost in noise.
    """
    leftward, downward = matmul(plane.projection, net_heights)
    is_seen = (plane.projection != 0).any(axis=0)
    usual_noise = (noise * is_seen).sum() / is_seen.sum(dtype=jnp.float32)
    stands_out = jnp.hypot(leftward, downward) > _LEAST_OVER_NOISE * usual_noise
    return jnp.where(stands_out, jnp.degrees(jnp.arctan2(downward, leftward)), jnp.nan)
