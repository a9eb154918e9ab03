"""The classes of beats. This does not import JAX."""

from typing import Any

import numpy as np
from jaxtyping import Int

from jaxecg.errors import JaxEcgError

#: The AAMI classes: normal, supraventricular, ventricular, fusion, and paced or unreadable.
CLASSES = ("N", "S", "V", "F", "Q")
N, S, V, F, Q = range(len(CLASSES))
#: The classifier splits Q in two: a paced beat, and a mark where there is no beat.
PACED, FALSE_MARK = Q, Q + 1
KINDS = FALSE_MARK + 1
#: In place of a kind, for a user's beat that comes without a label.
UNLABELLED = -1
#: What the atria do at a beat. The first is any rhythm but the other two.
ORDINARY, FIBRILLATION, FLUTTER = ATRIAL_RHYTHMS = range(3)
#: The class of each of WFDB's symbols for a beat.
CLASS_OF_SYMBOL = {
    symbol: number
    for number, symbols in enumerate(("NLRBejn", "AaJS", "VrE", "F", "/fQ?"))
    for symbol in symbols
}


def classes_of(labels: Any) -> Int[np.ndarray, "..."]:
    """The place in `CLASSES` of each class or WFDB symbol."""
    symbols, kind = np.unique(np.asarray(labels, str), return_inverse=True)
    if unknown := [symbol for symbol in symbols.tolist() if symbol not in CLASS_OF_SYMBOL]:
        raise JaxEcgError(
            f"{', '.join(map(repr, unknown[:5]))} is no label of a beat; leave out the annotations "
            f"that are not beats, and keep those among {' '.join(CLASS_OF_SYMBOL)}"
        )
    return np.array([CLASS_OF_SYMBOL[symbol] for symbol in symbols.tolist()], np.int8)[kind]
