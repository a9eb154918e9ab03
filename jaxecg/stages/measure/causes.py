"""The wording of `reason` and `message`. The report reads it too, without JAX."""

from jaxecg.methods.measuring.parameters import (
    CLIPPED,
    COPIED,
    FLAT,
    INCONSISTENT,
    MISSCALED,
    NOISY,
)

NO_USABLE_BEAT = "no beat lies in usable signal"
#: Between two causes, and between a cause and its leads.
BETWEEN_CAUSES, BEFORE_LEADS = "; ", ": "

TOO_FEW = "there are fewer than {} whole beats of one shape that are on time"
NO_LEAD = "every lead is flat or noisy"
LEAD_FAULTS = {
    FLAT: "a lead is flat",
    NOISY: "a lead is noisy",
    CLIPPED: "a lead is clipped",
    COPIED: "a lead is a copy of another",
    MISSCALED: "a lead has an implausible size",
    INCONSISTENT: "the limb leads contradict Einthoven's law",
}
SWAPPED = "the limb electrodes {} seem to be exchanged"
CHEST_SWAPPED = "the chest leads seem to be out of order"
NO_P = "no P wave repeats before the QRS"
NO_T = "the end of T cannot be told"
NO_RR = "no RR interval lies in usable signal"
NO_LIMBS = "axes need two sound limb leads with their standard names, such as I and II"
NO_DIRECTION = "a wave is too small in the limb leads to have an axis"
NO_UNIT = "heights need a voltage unit"
