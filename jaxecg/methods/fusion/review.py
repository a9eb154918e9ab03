"""The second learned stage of `fusion`: a closer look at the few doubtful candidates.

It sees a wider and a finer stretch of signal, and what the first stage made of the surrounding
seconds: the rhythm, and the look and size of the beats that it believed in.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxecg.dsp.filters import matmul
from jaxecg.dsp.resample import window_matrix
from jaxecg.dsp.sparse import member_windows
from jaxecg.methods.common.layers import compress, dense, relu
from jaxecg.methods.common.tile import Tile, Weights, rescaled
from jaxecg.methods.fusion.candidates import QUIET, TRIM, WORK, Candidates

#: Slots of context on either side: 2.8 s.
_AROUND = 16
#: Slots on either side that are shown one by one.
_NEAR = 4
_WIDE, _FINE, _COMPARED = 4 * WORK, 2 * WORK, WORK
_FAR = float(_AROUND * WORK)

Column = Float[Array, " k"]
Row = Float[Array, "k around"]


class Scene(NamedTuple):
    """What a review reads from. The arrays over slots have `_AROUND` more at each end."""

    samples: Float[Array, " n"]
    work: Float[Array, " work"]
    position: Int[Array, " slots"]
    logit: Float[Array, " slots"]
    log_size: Float[Array, " slots"]
    sign: Float[Array, " slots"]


def set_scene(tile: Tile, found: Candidates, logit: Float[Array, " slots"]) -> Scene:
    def padded(x: Array, fill: float) -> Array:
        return lax.pad(x, jnp.asarray(fill, x.dtype), [(_AROUND, _AROUND, 0)])

    index = padded(found.position % WORK, 0)
    return Scene(
        tile.samples,
        found.work,
        index + WORK * (jnp.arange(len(index), dtype=jnp.int32) - _AROUND),
        padded(logit.clip(-8, 8), -8),
        padded(found.log_size, QUIET),
        padded(found.sign, 1),
    )


def describe(
    scenes: Scene, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> Float[Array, "k inputs"]:
    """The inputs of the review for the given slots. Each field of `scenes` has a tile axis."""
    slot += _AROUND
    index, logit, log_size, sign = (member_windows(x, tile, slot, 1) for x in scenes[2:])
    scale = sign * jnp.exp(-log_size)

    def stretch(centre: Int[Array, " k"], width: int) -> Float[Array, "k width"]:
        return member_windows(scenes.work, tile, centre - TRIM - width // 2, width)

    def outline(centre: Int[Array, " k"]) -> Float[Array, "k compared"]:
        return compress(0.3 * scale * matmul(stretch(centre, _COMPARED), _detrending()))

    at = index[:, 0]
    level = stretch(at, 1)
    wide = compress(0.2 * scale * (stretch(at, _WIDE) - level))
    per_slot = scenes.samples.shape[1] // (scenes.position.shape[1] - 2 * _AROUND)
    centre = rescaled(at, WORK, per_slot)
    close = member_windows(scenes.samples, tile, centre - per_slot // 2, per_slot) - level
    fine = compress(0.7 * scale * matmul(close, np.diff(window_matrix(per_slot, _FINE + 1))))

    own = (index, logit, log_size, sign)
    columns, lags = _rhythm(*_company(scenes, tile, slot, own, _AROUND))
    lag, near_logit, size, _ = _company(scenes, tile, slot, own, _NEAR)
    near = [lag / WORK - np.arange(-_NEAR, _NEAR, dtype=np.float32), near_logit / 4, size]
    mine = outline(at)
    others = [jnp.abs(outline(at + way.astype(jnp.int32)) - mine) for way in lags]
    unlike = [jnp.minimum(*others[:2]), jnp.minimum(*others[2:])]
    rhythm = jnp.stack([logit[:, 0] / 4, *columns], axis=1)
    return jnp.concatenate([wide, fine, *unlike, *near, rhythm], axis=1)


def _detrending() -> Float[np.ndarray, "compared compared"]:
    line = np.vander(np.arange(_COMPARED), 2)
    return np.eye(_COMPARED) - line @ np.linalg.pinv(line)


def _company(
    scenes: Scene,
    tile: Int[Array, " k"],
    slot: Int[Array, " k"],
    own: tuple[Array, ...],
    reach: int,
) -> tuple[Row, Row, Row, Row]:
    """Lag, logit, relative size and relative sign of the slots around."""
    index, logit, log_size, sign = (
        member_windows(x, tile, slot - reach, 2 * reach) for x in scenes[2:]
    )
    lag = (index - own[0]).astype(jnp.float32)
    return lag, logit, (log_size - own[2]).clip(-3, 3), sign * own[3]


def _rhythm(lag: Row, logit: Row, size: Row, same_sign: Row) -> tuple[list[Column], list[Column]]:
    """Where the candidate stands among the believed beats, and the lags of the nearest four."""
    other = (lag != 0) & (jnp.abs(lag) < _FAR - WORK)
    belief = jax.nn.sigmoid(logit) * other
    alike = jnp.maximum(1 - 2.5 * jnp.abs(size), 0) * (same_sign > 0) * other
    total, peers = belief.sum(axis=1) + 0.1, alike.sum(axis=1) + 0.1
    columns = [
        jnp.log(total),
        jnp.log(peers) / 2,
        (alike * belief).sum(axis=1) / peers * 2,
        (jnp.maximum(size + 1, 0) * other).sum(axis=1) / 16,
        *(
            (x * belief).sum(axis=1) / total
            for x in (4 - 4 * belief, size, jnp.abs(size), same_sign)
        ),
    ]
    beat = (logit > 0) & other
    (since, earlier, before), (until, later, after) = (
        _nearest_two(jnp.where(beat & (way * lag > 0), way * lag, _FAR), (logit / 4, size))
        for way in (-1, 1)
    )
    periods = [
        jnp.where(far < _FAR, far - near, _FAR) for near, far in ((since, earlier), (until, later))
    ]
    logs = [
        jnp.log(x / 48) for x in (since, until, since + until, *periods, 2 * _FAR / (total + 0.5))
    ]
    columns += [*logs, *before, *after, *(jnp.minimum(2 * WORK / x, 3) for x in (since, until))]
    columns += [2 * jnp.minimum(jnp.abs(gap - rr), 1) for gap in logs[:3] for rr in logs[3:]]
    columns.append(2 * jnp.minimum(jnp.abs(logs[0] - logs[1]), 1))
    return columns, [-since, until, -earlier, later]


def _nearest_two(away: Row, traits: tuple[Row, ...]) -> tuple[Column, Column, list[Column]]:
    """The two least distances, and the traits of the nearest."""
    first = away.min(axis=1)
    second = jnp.where(away > first[:, None] + WORK, away, _FAR).min(axis=1)
    nearest = (away == first[:, None]) & (away < _FAR)
    return first, second, [(x * nearest).sum(axis=1) for x in traits]


def judge(weights: Weights, inputs: Float[Array, "k inputs"]) -> Float[Array, "k 3"]:
    hidden = relu(dense(weights, "review_in", inputs))
    return dense(weights, "review_out", relu(dense(weights, "review_hidden", hidden)))


def review(
    weights: Weights, scenes: Scene, tile: Int[Array, " k"], slot: Int[Array, " k"]
) -> Float[Array, "3 k"]:
    """New verdicts for the given slots."""
    return judge(weights, describe(scenes, tile, slot)).T
