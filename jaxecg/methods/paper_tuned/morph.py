"""`morph`, as tuned: peak-valley extraction, then the dyadic Marr transform.

Ji H, Mao L, Sun J. R-wave detection algorithm based on wavelet transform and mathematical
morphology (in Chinese). Journal of Computer Applications (ISSN 1001-9081), 2006, no. 5: 1223-1225.
"""

from jaxtyping import Array, Float

from jaxecg.dsp.marr import dyadic_marr_transform
from jaxecg.dsp.morphology import peak_valley
from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_tuned.maxima import above_modulus_threshold, follow_chains
from jaxecg.methods.paper_tuned.parameters import MorphParameters
from jaxecg.methods.paper_tuned.shared import at_paper_rate, marks, samples
from jaxecg.methods.paper_tuned.step_parameters import MorphSteps


def stages(tile: Tile, params: MorphSteps) -> dict[str, Float[Array, " n"]]:
    extracted = at_paper_rate(tile)
    if params.element_s:
        extracted = peak_valley(extracted, samples(params.element_s) | 1)
    scales = {f"scale 2^{k}": dyadic_marr_transform(extracted, [k])[0] for k in params.levels}
    return {"peaks and valleys": extracted} | scales


def detect(tile: Tile, params: MorphParameters) -> Marks:
    _, coarse, fine = stages(tile, params).values()
    chains = follow_chains(coarse, fine, samples(params.chain_s))
    beat = above_modulus_threshold(tile, chains, params.threshold)
    decision = params.threshold.decision
    return marks(tile, beat, chains.coarse, chains.position, chains.sign, params.snap_s, decision)
