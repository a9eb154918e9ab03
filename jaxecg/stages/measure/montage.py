"""The leads that a record reports: the standard ones in order, and missing limb leads derived."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxecg.io.leads import STANDARD_LEADS, standard_lead
from jaxecg.methods.measuring.einthoven import FROM_I_AND_II, LIMBS
from jaxecg.methods.measuring.montage import STANDARD, Montage

_LIMB_LEADS = STANDARD_LEADS[:LIMBS]


class ReportedLeads(NamedTuple):
    names: tuple[str, ...]
    #: The montage, in NumPy arrays.
    montage: Montage


@lru_cache(maxsize=256)
def reported_leads(stored: tuple[str, ...]) -> ReportedLeads:
    """The leads that a record reports.

    Other leads follow the standard ones under their own names, as does a second of one name.
    """
    standard: dict[str, np.ndarray] = {}
    others = []
    for name, row in zip(stored, np.eye(len(stored)), strict=True):
        known, sign = standard_lead(name) or (None, 1)
        if known is None or known in standard:
            others.append((name, row))
        else:
            standard[known] = sign * row
    limbs, derived = [k for k, name in enumerate(_LIMB_LEADS) if name in standard][:2], {}
    if len(limbs) == 2:
        pair = np.linalg.solve(FROM_I_AND_II[limbs], [standard[_LIMB_LEADS[k]] for k in limbs])
        derived = dict(zip(_LIMB_LEADS, (FROM_I_AND_II @ pair).round(9), strict=True))
    every = derived | standard
    listed = [name for name in STANDARD_LEADS if name in every]
    place = np.array([*map(STANDARD_LEADS.index, listed), *[STANDARD] * len(others)], np.int32)
    mixture = np.array([*(every[name] for name in listed), *(row for _, row in others)], "f")
    is_stored = np.array([name in standard for name in listed] + [True] * len(others))
    names = (*listed, *(name for name, _ in others))
    return ReportedLeads(
        names, Montage._make((mixture, is_stored, place, _must_differ(names, place)))
    )


def _must_differ(
    names: tuple[str, ...], place: Int[np.ndarray, " leads"]
) -> Bool[np.ndarray, "leads leads"]:
    """Which leads must differ: standard ones from each other, and any other from those before it.

    A lead that is stored twice under its own name is no fault.
    """
    kinds = np.array([(standard_lead(name) or (name,))[0] for name in names])
    is_standard, is_earlier = place < STANDARD, np.tri(len(names), k=-1, dtype=bool)
    return (kinds != kinds[:, None]) & (is_earlier | is_standard)
