"""The leads that a record reports: the standard ones in order, and missing limb leads derived."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxecg.io.leads import STANDARD_LEADS, standard_lead
from jaxecg.methods.measuring.measurement import Montage

#: The limb leads as sums of I and II, by Einthoven and Goldberger.
_FROM_I_AND_II = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])
#: Lead I points leftward, and II 60 degrees below it.
_DIRECTIONS = _FROM_I_AND_II @ [[1, 0], [0.5, np.sqrt(0.75)]]
_LIMB_LEADS = STANDARD_LEADS[: len(_FROM_I_AND_II)]


class ReportedLeads(NamedTuple):
    names: tuple[str, ...]
    #: Of NumPy arrays.
    montage: Montage


@lru_cache(maxsize=256)
def reported_leads(stored: tuple[str, ...]) -> ReportedLeads:
    """Other leads follow the standard ones under their own names, as does a second of one name."""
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
        pair = np.linalg.solve(_FROM_I_AND_II[limbs], [standard[_LIMB_LEADS[k]] for k in limbs])
        derived = dict(zip(_LIMB_LEADS, (_FROM_I_AND_II @ pair).round(9), strict=True))
    every = derived | standard
    listed = [name for name in STANDARD_LEADS if name in every]
    seen = [_DIRECTIONS[_LIMB_LEADS.index(name)] for name in listed if name in _LIMB_LEADS]
    directions = np.array(seen + [[0, 0]] * (len(listed) + len(others) - len(seen)), "f")
    mixture = np.array([*(every[name] for name in listed), *(row for _, row in others)], "f")
    is_stored = np.array([name in standard for name in listed] + [True] * len(others))
    names = (*listed, *(name for name, _ in others))
    return ReportedLeads(names, Montage._make((mixture, is_stored, directions)))
