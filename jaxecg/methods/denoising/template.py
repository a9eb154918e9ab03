"""The running template: at each beat, a weighted mean of the other beats nearby.

A neighbour counts by its likeness to the beat, and by how quiet it is; the network learns both
measures. A beat has no part in its own template, so the two have independent noise. Positions and
lengths are in samples of the working rate.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxecg.dsp.backend import stored
from jaxecg.dsp.filters import matmul
from jaxecg.dsp.peaks import suppress
from jaxecg.dsp.windows import neighbours, take_windows
from jaxecg.methods.common.decimation import DECIMATED_SLOT
from jaxecg.methods.common.layers import Weights
from jaxecg.methods.fusion.candidates import Candidates
from jaxecg.methods.fusion.narrow import Scores
from jaxecg.slots import to_samples

#: Samples in a slot at the working rate: 90 Hz, which is also that of the candidates.
RATE = DECIMATED_SLOT
#: A row of two slots holds one beat. Above 168 a minute, a beat's window also covers the next.
_ROW = 2 * RATE
#: A beat's window begins one row before its R, and ends two after it.
BEFORE, WINDOW = _ROW, 3 * _ROW
#: Beats are compared in blocks of so many rows, each with itself and the two beside it.
_BLOCK = 32
#: A beat takes over from the last this long before its R, or at this share of their interval.
_LEAD_IN_S, _LEAD_IN_SHARE = 0.3, 0.35
#: They are faded into each other over this time.
_FADE_S = 0.09
#: Of two candidates closer than this, only the likelier is a beat.
_REFRACTORY_S = 0.22
#: A candidate with a lower logit has no template.
_LEAST_LOGIT = -1.0
#: R lies at most so many samples from its candidate.
_FARTHEST_R = 8
#: A neighbour's territory is known at every so many samples of its window.
_KNOT = 6
#: Where the territories of less than this share of the neighbours lie, the template fades.
_LEAST_SHARE = 0.02

PerRow = Float[Array, " rows"]


class BeatRows(NamedTuple):
    present: Bool[Array, " rows"]
    #: The place of R, from the row's start.
    place: PerRow
    chance: PerRow


class Template(NamedTuple):
    samples: Float[Array, " n"]
    #: What the network is told of the beat in each row: its probability, its mean distance from its
    #: neighbours, and the sum of their squared shares, which is the template's part of their noise.
    trust: Float[Array, "rows 3"]


def beat_rows(candidates: Candidates, scores: Scores) -> BeatRows:
    is_beat = candidates.eligible & (scores.logit > _LEAST_LOGIT)
    refractory = to_samples(_REFRACTORY_S, RATE)
    is_beat = suppress(is_beat, scores.logit, candidates.position, refractory, 2)
    logit = stored(jnp.where(is_beat, scores.logit, _LEAST_LOGIT)).reshape(-1, 2)
    in_row = (candidates.position % _ROW).astype(jnp.float32)
    place = stored(in_row + scores.offset.clip(-_FARTHEST_R, _FARTHEST_R)).reshape(-1, 2)
    second = logit[:, 1] > logit[:, 0]
    best, place = (stored(jnp.where(second, x[:, 1], x[:, 0])) for x in (logit, place))
    present = best > _LEAST_LOGIT
    return BeatRows(present, place, stored(present * jax.nn.sigmoid(best)))


def running_template(
    weights: Weights, x: Float[Array, " n"], beats: BeatRows, reach_s: float
) -> Template:
    rows = len(beats.place)
    whole = jnp.floor(lax.stop_gradient(beats.place)).astype(jnp.int32)
    fraction, row_start = stored(beats.place - whole), _ROW * np.arange(rows, dtype=np.int32)
    padded = stored(jnp.pad(x, 3 * _ROW))
    windows = take_windows(padded, whole + row_start + (3 * _ROW - BEFORE - 1), WINDOW + 3)
    windows = stored(_between_samples(stored(windows), fraction))

    # A neighbour counts only in its own territory, or it would bring the next QRS along.
    (first, last), knots = _territory(beats), np.arange(_KNOT // 2, WINDOW, _KNOT)
    lines = np.stack([np.interp(np.arange(WINDOW), knots, basis) for basis in np.eye(len(knots))])
    counts = stored(_faded(first, last, knots))
    windows = stored(windows * matmul(counts, lines))
    share, trust = _shares(weights, windows, beats, to_samples(reach_s, RATE) / _ROW)
    total_share = matmul(_over_neighbours(share, counts), lines)
    mean = stored(_over_neighbours(share, windows) / (total_share + _LEAST_SHARE))

    # Each window goes back to its place among the row before its own, and the two after.
    start = WINDOW * jnp.arange(rows, dtype=jnp.int32) - 2 - whole
    placed = _between_samples(stored(take_windows(mean.ravel(), start, 4 * _ROW + 3)), 1 - fraction)
    placed *= _faded(stored(first + beats.place), stored(last + beats.place), np.arange(4 * _ROW))
    around = neighbours(placed, -2, 1)[::-1]
    total = reduce(
        jnp.add, [neighbour[:, k * _ROW :][:, :_ROW] for k, neighbour in enumerate(around)]
    )
    return Template(stored(total).ravel(), trust)


def _between_samples(x: Float[Array, "rows n"], fraction: PerRow) -> Float[Array, "rows n-3"]:
    """Each row from its sample `1 + fraction` on, by a cubic through four samples."""
    t = fraction
    taps = (
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    )
    parts = [stored(tap)[:, None] * x[:, k : x.shape[1] - 3 + k] for k, tap in enumerate(taps)]
    return reduce(jnp.add, parts)


def _territory(beats: BeatRows) -> tuple[PerRow, PerRow]:
    """Where in its window each beat takes over from the last, and hands over to the next."""
    far = 4 * _ROW
    earlier, later = (
        neighbours(jnp.where(beats.present, beats.place, fill), *steps, fill)
        for fill, steps in ((-far, (-3, -1)), (2 * far, (1, 3)))
    )
    before = beats.place - reduce(jnp.maximum, [x - (3 - k) * _ROW for k, x in enumerate(earlier)])
    after = reduce(jnp.minimum, [x + (k + 1) * _ROW for k, x in enumerate(later)]) - beats.place

    def lead_in(interval: PerRow) -> PerRow:
        return jnp.minimum(_LEAD_IN_SHARE * interval, to_samples(_LEAD_IN_S, RATE))

    last = jnp.minimum(BEFORE + after - lead_in(after), WINDOW - 2 - to_samples(_FADE_S, RATE) / 2)
    return stored(BEFORE - lead_in(before)), stored(jnp.where(beats.present, last, -far))


def _faded(first: PerRow, last: PerRow, at: Int[np.ndarray, " n"]) -> Float[Array, "rows n"]:
    time = at.astype(np.float32)
    inside = jnp.minimum(time - first[:, None], last[:, None] - time)
    return (inside * (1 / to_samples(_FADE_S, RATE)) + 0.5).clip(0, 1)


def _in_reach(x: Float[Array, "rows ..."]) -> Float[Array, "blocks neighbours ..."]:
    """For each block, the rows of the block before, its own and the next."""
    return stored(jnp.concatenate(neighbours(x.reshape(-1, _BLOCK, *x.shape[1:]), -1, 1), axis=1))


def _over_neighbours(
    share: Float[Array, "blocks block neighbours"], x: Float[Array, "rows n"]
) -> Float[Array, "rows n"]:
    return jnp.matmul(share, _in_reach(x), precision=lax.Precision.HIGHEST).reshape(x.shape)


def _shares(
    weights: Weights, windows: Float[Array, "rows n"], beats: BeatRows, reach: float
) -> tuple[Float[Array, "blocks block neighbours"], Float[Array, "rows 3"]]:
    """The weight of each neighbour in each beat's template, and `Template.trust`."""
    shape, noise = (matmul(windows, weights[f"{name}.w"]) for name in ("likeness", "quietness"))
    energy = stored((shape**2).sum(axis=1) + 1e-6)
    quality = stored(beats.chance**2 / ((noise**2).sum(axis=1) + 1e-3))
    products = jnp.einsum(
        "bic,bjc->bij", shape.reshape(-1, _BLOCK, shape.shape[1]), _in_reach(shape),
        precision=lax.Precision.HIGHEST,
    )  # fmt: skip
    distance = 1 - 2 * products / (energy.reshape(-1, _BLOCK, 1) + _in_reach(energy)[:, None])
    apart = np.abs(np.arange(_BLOCK)[:, None] + _BLOCK - np.arange(3 * _BLOCK))
    taper = ((apart > 0) * np.maximum(1 - (apart / reach) ** 2, 0)).astype(np.float32)
    sharpness = jnp.exp(weights["likeness.sharpness"])
    weight = stored(taper * _in_reach(quality)[:, None] / (1 + sharpness * distance) ** 4)
    share = stored(weight * stored(1 / (weight.sum(axis=2, keepdims=True) + 1e-12)))
    columns = (share * distance).sum(axis=2).ravel(), (share**2).sum(axis=2).ravel()
    logs = [beats.present * jnp.log(jnp.maximum(x, 0) + 0.003) / 4 for x in columns]
    return share, jnp.stack([beats.chance, *logs], axis=1)
