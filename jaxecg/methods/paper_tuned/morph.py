"""`morph`, as tuned: peak-valley extraction, then the dyadic Marr transform.

Ji H, Mao L, Sun J. R-wave detection algorithm based on wavelet transform and mathematical
morphology (in Chinese). Journal of Computer Applications (ISSN 1001-9081), 2006, no. 5: 1223-1225.

`paper_exact.morph` describes the method. This form departs from that one in the steps that all
tuned methods share, and on these points:

- Which maxima form a chain. The largest in a slot, and the same on 2³.
- The first levels. They come from the median height of the nearby peaks.
- The shares. They are 0.4 on the coarser scale, where P waves pass 0.3, and 0.2 on the finer, where
  wide beats are weak. The T-wave limit is 50%.
- How low the search back goes. It begins after 1.5 mean RR, and goes down to 0.6 of the threshold.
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
