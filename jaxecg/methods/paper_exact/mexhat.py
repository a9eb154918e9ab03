"""`mexhat:paper`: R as a chain of modulus maxima through consecutive Mexican hat scales.

Zhu H, Qin S, Cao Y. Detection method for R-wave of ECG signal with wavelet transform (in Chinese).
Journal of Chongqing University, Natural Science Edition, 2002: 108-111.

The sampled Mexican hat is correlated with the signal at consecutive dyadic scales. R is a chain of
modulus maxima, located at the finest.

The paper's misprints, the points that it leaves open, and what is done here:

- Open: the scales. Their widths are 8, 4, 2 and 1 samples. A chain moves by at most one width to
  the next.
- Open: the thresholds. The two coarsest scales pass the rules of `morph:paper`.
"""

from jaxecg.methods.common.marks import Marks
from jaxecg.methods.common.tile import Tile
from jaxecg.methods.paper_exact.maxima import detect_chains
from jaxecg.methods.paper_exact.parameters import MexhatParameters
from jaxecg.methods.paper_exact.record import Samples
from jaxecg.methods.paper_tuned.mexhat import scales_of
from jaxecg.methods.paper_tuned.shared import samples


def stages(tile: Tile, params: MexhatParameters) -> dict[str, Samples]:
    return scales_of(tile, params.widths_s)


def detect(tile: Tile, params: MexhatParameters) -> Marks:
    reaches = [samples(width) for width in params.widths_s[:-1]]
    return detect_chains(tile, list(stages(tile, params).values()), reaches, params.threshold)
