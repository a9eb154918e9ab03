"""How a record's reported leads follow from its stored ones, and which standard leads they are."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxecg.methods.measuring.einthoven import LIMBS

#: The number of standard leads. As a lead's place among them, it says that the lead is none.
STANDARD = 12


class Montage(NamedTuple):
    mixture: Float[Array, "reported stored"]
    is_stored: Bool[Array, " reported"]
    #: Each lead's place among the standard ones.
    place: Int[Array, " reported"]
    #: A lead is suspect of being a copy if it equals one of these.
    must_differ: Bool[Array, "reported reported"]

    def standard(self, x: Shaped[Array, "reported *more"], count: int = STANDARD) -> Array:
        """The rows of the first standard leads, in their order. An absent one is zero."""
        is_it = self.place == np.arange(count, dtype=np.int32)[:, None]
        is_there = is_it.any(axis=1).reshape(count, *[1] * (x.ndim - 1))
        return jnp.where(is_there, x[is_it.argmax(axis=1)], jnp.zeros((), x.dtype))

    def limbs(self, x: Shaped[Array, "reported *more"]) -> Shaped[Array, "6 *more"]:
        return self.standard(x, LIMBS)

    def of_limbs(self, holds: Bool[Array, " 6"]) -> Bool[Array, " reported"]:
        return (self.place < LIMBS) & holds[self.place.clip(max=LIMBS - 1)]

    def from_any(self, holds: Bool[Array, " stored"]) -> Bool[Array, " reported"]:
        """Whether `holds` is true of any stored lead that went into each reported one."""
        return ((self.mixture != 0) & holds).any(axis=1)
