"""Outlines of real twelve-lead median beats, with electrodes exchanged by arithmetic.

The records are taken as rightly wired. They are made sicker than they are, so that an odd axis or a
lost R wave does not pass for an exchange.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.random import Generator

from jaxecg.api.analysis import analyse_batch
from jaxecg.io.leads import STANDARD_LEADS
from jaxecg.methods.measuring.bounds import BOUNDS, at_rate
from jaxecg.methods.measuring.einthoven import DIRECTIONS, FROM_I_AND_II, LIMBS
from jaxecg.methods.measuring.electrodes import POINTS, QRS, P, T, outlines
from jaxecg.methods.measuring.heights import WaveBounds
from jaxecg.methods.measuring.parameters import BEAT_SLOTS, EXCHANGES, REPORTED_SLOTS
from jaxecg.slots import samples_per_slot
from jaxecg.synthetic.ecg import random_heart
from jaxecg.synthetic.twelve_leads import Axes, twelve_leads
from training.corpus import NO_FOLD, cohort_of, load

#: For each of EXCHANGES: which limb lead is recorded in the place of each, and with which sign.
LIMB_ORDERS = np.array([range(6), [0, 2, 1, 4, 3, 5], [2, 1, 0, 5, 4, 3], [1, 0, 2, 3, 5, 4]])
LIMB_SIGNS = np.array([[1] * 6, [-1, 1, 1, 1, 1, 1], [-1, -1, -1, 1, 1, 1], [1, 1, -1, 1, 1, 1]])
_DATABASES, _FS, _SYNTHETIC_HEARTS = ("chapman", "ludb", "cinc2011"), 500, 40
_CHEST = len(STANDARD_LEADS) - LIMBS
#: The share of the examples with each of EXCHANGES, and that with the chest leads out of order.
_EXCHANGE_SHARES, _CHEST_SHARE = (0.46, 0.18, 0.18, 0.18), 0.4
#: The probability of each change.
_ODD_QRS_AXIS, _ODD_P_AXIS, _ODD_T_AXIS = 0.2, 0.04, 0.1
_WITHOUT_P, _INVERTED_T, _INFARCT = 0.25, 0.1, 0.15
_LOST_LEAD, _NO_CHEST, _NO_LIMBS, _REVERSED_CHEST = 0.04, 0.05, 0.02, 0.05
#: The rhythm starts low in the atria, so that P points upward.
_LOW_ATRIAL = 0.05
#: The P wave, or the limb leads, are those of another heart.
_OTHER_P, _OTHER_LIMBS = 0.25, 0.2


class Hearts(NamedTuple):
    #: The heart's vector in the frontal plane, and then the chest leads.
    outlines: Float[np.ndarray, "hearts 8 points"]
    cohort: Int[np.ndarray, " hearts"]


class Examples(NamedTuple):
    outlines: Float[np.ndarray, "examples 12 points"]
    swapped: Int[np.ndarray, " examples"]
    chest_swapped: Bool[np.ndarray, " examples"]


def with_limbs_exchanged(x: Float[np.ndarray, "n 12"], exchange: str) -> Float[np.ndarray, "n 12"]:
    number = EXCHANGES.index(exchange)
    return np.hstack([x[:, LIMB_ORDERS[number]] * LIMB_SIGNS[number], x[:, LIMBS:]])


def _independent_leads(x: Float[np.ndarray, "n 12"]) -> Float[np.ndarray, "n 8"]:
    """The eight independent leads.

    I and II get the gains at which their difference is III. Each lead of LUDB has its own.
    """
    x = x - x.mean(axis=0)
    gains = np.abs(np.linalg.lstsq(x[:, :2], x[:, 2])[0])
    return np.hstack([x[:, :2] * gains / (gains.mean() + 1e-9), x[:, LIMBS:]])


def _hearts_of(signals: list[np.ndarray], cohorts: list[int]) -> Hearts:
    """The median beats of the records in which every lead is sound."""
    names = (*STANDARD_LEADS[:2], *STANDARD_LEADS[LIMBS:])
    analysis = analyse_batch(list(map(_independent_leads, signals)), _FS, measure=True, leads=names)
    assert analysis.measurements is not None and analysis.median_beats is not None
    table, per_slot = analysis.measurements.to_pandas(), samples_per_slot(_FS)
    table = table[(table.leads_left_out == "") & table.qt_ms.notna()]
    beats = np.array(
        [median_beat.signal.T for k in table.index if (median_beat := analysis.median_beats[k])]
    )
    beats = np.pad(beats, ((0, 0), (0, 0), ((BEAT_SLOTS - REPORTED_SLOTS) * per_slot, 0)), "edge")
    times = [(table[f"{name}_s"] - table.r_s).fillna(0) * _FS / per_slot for name in BOUNDS]
    at = WaveBounds(*np.array(times, np.float32))
    x = jax.vmap(outlines)(jax.vmap(at_rate)(beats), at, table.pr_ms.notna().to_numpy())
    vector = np.linalg.pinv(DIRECTIONS) @ x[:, :LIMBS]
    return Hearts(np.hstack([vector, x[:, LIMBS:]]), np.array(cohorts)[table.index])


def make_examples(data: Path, seed: int) -> Hearts:
    rng, records = (
        np.random.default_rng(seed),
        [x for name in _DATABASES for x in load(data / name)],
    )
    signals, cohorts = (
        [record.signal for record in records],
        [cohort_of(record.path) for record in records],
    )
    for number in range(_SYNTHETIC_HEARTS):
        heart = replace(random_heart(rng), ectopic_share=0)
        axes = Axes(*rng.normal((50, 40, 40), (20, 55, 70)))
        signals.append(twelve_leads(10, _FS, heart, axes, seed=number).signal)
    return _hearts_of(signals, cohorts + [NO_FOLD] * _SYNTHETIC_HEARTS)


def draw(rng: Generator, hearts: Float[np.ndarray, "hearts 8 points"], count: int) -> Examples:
    x = _varied(rng, hearts, count)
    rows = np.arange(count)[:, None]
    limbs = DIRECTIONS @ x[:, :2]
    # Wrong gains of I and II, from which the others may have been computed.
    limbs = FROM_I_AND_II @ (limbs[:, :2] * rng.lognormal(0, 0.12, (count, 2, 1)))
    swapped = rng.choice(len(EXCHANGES), count, p=_EXCHANGE_SHARES)
    limbs = limbs[rows, LIMB_ORDERS[swapped]] * LIMB_SIGNS[swapped][..., None]

    chest_swapped, order = rng.random(count) < _CHEST_SHARE, np.tile(range(_CHEST), (count, 1))
    pair = rng.random((count, _CHEST)).argsort(axis=1)[:, :2]
    order[rows, pair] = np.where(chest_swapped[:, None], pair[:, ::-1], pair)
    order[chest_swapped & (rng.random(count) < _REVERSED_CHEST)] = range(_CHEST)[::-1]
    has_chest, has_limbs = (rng.random((count, 1)) > share for share in (_NO_CHEST, _NO_LIMBS))
    is_kept = has_chest & (rng.random((count, _CHEST)) > _LOST_LEAD)
    x = np.hstack([limbs * has_limbs[..., None], x[:, 2:][rows, order] * is_kept[..., None]])
    return Examples(x.astype(np.float32), swapped, chest_swapped)


def _varied(
    rng: Generator, hearts: Float[np.ndarray, "hearts 8 points"], count: int
) -> Float[np.ndarray, "count 8 points"]:
    def happens(share: float) -> Bool[np.ndarray, "count 1 1"]:
        return rng.random((count, 1, 1)) < share

    def sized(x: np.ndarray) -> np.ndarray:
        return x / np.abs(x[..., QRS]).max(axis=(1, 2), keepdims=True)

    x, other = (sized(hearts[rng.integers(len(hearts), size=count)]) for _ in range(2))
    x[..., P] = np.where(happens(_OTHER_P), other[..., P], x[..., P]) * ~happens(_WITHOUT_P)
    x[:, :2] = np.where(happens(_OTHER_LIMBS), other[:, :2], x[:, :2])
    x[..., T] *= np.where(happens(_INVERTED_T), -1, 1)
    # Some neighbouring chest leads lose their R wave.
    centre, early = rng.uniform(0, 5.5, (count, 1, 1)), slice(QRS.start, QRS.start + 8)
    near = happens(_INFARCT) * np.exp(-(((np.arange(_CHEST)[:, None] - centre) / 1.5) ** 2))
    x[:, 2:, early] -= 1.3 * near * np.maximum(x[:, 2:, early], 0)

    of_heart = rng.normal(0, 8, (count, 1))
    for wave, odd, spread in ((P, _ODD_P_AXIS, 90), (QRS, _ODD_QRS_AXIS, 60), (T, _ODD_T_AXIS, 70)):
        turn = of_heart + rng.normal(0, np.where(happens(odd)[..., 0], spread, 6))
        turn += (wave == P) * happens(_LOW_ATRIAL)[..., 0] * rng.normal(-125, 15, (count, 1))
        vector = (x[:, 0, wave] + 1j * x[:, 1, wave]) * np.exp(1j * np.radians(turn))
        x[:, 0, wave], x[:, 1, wave] = vector.real, vector.imag
        x[..., wave] *= rng.lognormal(0, 0.25, (count, 1, 1))
    # The electrodes sit a little to one side, and the bounds lie a little elsewhere.
    x[:, 2:] += np.gradient(x[:, 2:], axis=1) * rng.normal(0, 0.25, (count, 1, 1))
    x[..., QRS] += np.gradient(x[..., QRS], axis=2) * rng.normal(0, 0.4, (count, 1, 1))
    return x + rng.normal(0, rng.uniform(0, 0.006, (count, 1, 1)), (count, 8, POINTS))
