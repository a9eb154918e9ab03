"""`mexhat:paper`: R as a chain of modulus maxima through consecutive Mexican hat scales.

Zhu H, Qin S, Cao Y. Detection method for R-wave of ECG signal with wavelet transform (in Chinese).
Journal of Chongqing University, Natural Science Edition, 2002: 108-111.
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
