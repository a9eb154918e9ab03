"""`morph:paper`: peak-valley extraction, the dyadic Marr transform, and the printed thresholds.

Ji H, Mao L, Sun J. R-wave detection algorithm based on wavelet transform and mathematical
morphology (in Chinese). Journal of Computer Applications (ISSN 1001-9081), 2006, no. 5: 1223-1225.
"""

from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_exact.maxima import detect_chains
from jaxecg.methods.paper_exact.parameters import MorphParameters
from jaxecg.methods.paper_tuned.morph import stages
from jaxecg.methods.paper_tuned.shared import samples


def detect(tile: Tile, params: MorphParameters) -> Marks:
    _, *scales = stages(tile, params).values()
    return detect_chains(tile, scales, [samples(params.chain_s)], params.threshold)
