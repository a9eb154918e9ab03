"""`morph:paper`: peak-valley extraction, the dyadic Marr transform, and the printed thresholds.

Ji H, Mao L, Sun J. R-wave detection algorithm based on wavelet transform and mathematical
morphology (in Chinese). Journal of Computer Applications (ISSN 1001-9081), 2006, no. 5: 1223-1225.

Peak-valley extraction comes first, and then the dyadic Marr transform. A beat's modulus maxima
exceed 0.3 of a running level on the scales 2³ and 2⁴. Each beat moves that level a quarter of the
way, unless it is more than twice as large. No beat follows within 200 ms. An interval above 1.66
times the mean of the last ten is searched again, at ever lower thresholds.

The paper's misprints, the points that it leaves open, and what is done here:

- Misprint: with a fourth low-pass tap of 0.0393, the gain at 0 Hz is 1.15. Here: it is -0.0393.
- Open: the element is "a little wider than a QRS". It is 140 ms wide.
- Open: which maxima form a chain. The largest on 2⁴ within 100 ms, and the one of its sign on 2³
  within 30 ms, where R is.
- Open: the first levels. They are the largest moduli of the first 3 s.
- The shares. Both are 0.3.
- Open: how low the search back goes. It takes every chain above half the threshold, or else above a
  quarter.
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
