"""Chains of wavelet modulus maxima and their thresholds, for `mexhat` and `morph`."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.peaks import block_peaks
from jaxecg.methods.common.marks import snap_to_extreme
from jaxecg.methods.common.threshold import Levels, Values, threshold_scan
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_tuned.parameters import ModulusThreshold
from jaxecg.methods.paper_tuned.shared import PAPER_SLOT, make_rule, real_peaks, typical_peak


class Chains(NamedTuple):
    """Each slot's modulus maximum on the coarser scale, and its successor on the finer one."""

    coarse: Float[Array, " slots"]
    fine: Float[Array, " slots"]
    position: Int[Array, " slots"]
    sign: Float[Array, " slots"]


def follow_chains(coarse: Float[Array, " n"], fine: Float[Array, " n"], reach: int) -> Chains:
    size, index = block_peaks(jnp.abs(coarse), PAPER_SLOT)
    sign = jnp.where(coarse[index] < 0, -1, 1).astype(jnp.float32)
    index = snap_to_extreme(fine, index, sign, reach)
    return Chains(size, jnp.maximum(fine[index] * sign, 0), index, sign)


def above_modulus_threshold(
    tile: Tile, chains: Chains, params: ModulusThreshold
) -> Bool[Array, " slots"]:
    """The beats: chains that exceed a share of the running level R on both scales."""

    def strength(levels: Levels, values: Values, _: Array) -> Array:
        scales = zip(values, params.shares, levels, strict=True)
        return jnp.minimum(*(value / (share * level + 1e-30) for value, share, level in scales))

    def after_beat(levels: Levels, values: Values, _: Array) -> Levels:
        return tuple(
            jnp.where(
                value > params.outlier * level, level, level + params.adaptation * (value - level)
            )
            for value, level in zip(values, levels, strict=True)
        )

    size = jnp.sqrt(chains.coarse) * jnp.sqrt(chains.fine)
    valid = real_peaks(tile, size, chains.position, params.decision)
    levels = tuple(typical_peak(modulus, valid) for modulus in chains[:2])
    rule = make_rule(params.decision, strength, after_beat)
    return threshold_scan(rule, chains[:2], chains.position, valid, levels)
