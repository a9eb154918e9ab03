"""Small inline pictures for the report."""

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, " n"]
_BINS, _COLUMNS = 40, 1000


def _svg(style: str, width: int, height: int, body: str) -> str:
    return f'<svg class="{style}" viewBox="0 0 {width} {height}" role="img">{body}</svg>'


def _rounded_outwards(low: float, high: float) -> tuple[float, float]:
    step = 10 ** np.floor(np.log10((high - low) / 4))
    return np.floor(low / step) * step, np.ceil(high / step) * step


def histogram(values: Values, limits: tuple[float, float] | None = None) -> str:
    """Without `limits`, the axis may leave out the 0.2% at each end, which join the outer bars."""
    low, high = limits or np.quantile(values, (0.002, 0.998))
    low, high = (low - 1, high + 1) if high - low < 1e-6 else (low, high)
    low, high = _rounded_outwards(low, high)
    counts, edges = np.histogram(values.clip(low, high), _BINS, (low, high))
    heights = np.where(counts > 0, np.maximum(80 * counts / counts.max(), 1.5), 0)
    bars = "".join(
        f'<rect x="{8 * k}" y="{84 - height:.1f}" width="7" height="{height:.1f}">'
        f"<title>{edges[k]:.4g} to {edges[k + 1]:.4g}: {counts[k]:,}</title></rect>"
        for k, height in enumerate(heights)
        if height
    )
    ticks = "".join(
        f'<text x="{320 * share:g}" y="98" text-anchor="{anchor}">'
        f"{low + share * (high - low):.4g}</text>"
        for share, anchor in ((0, "start"), (0.5, "middle"), (1, "end"))
    )
    return _svg("bars", 320, 102, f'{bars}<path d="M0 84.5H320"/>{ticks}')


def strip(x: Values, beats: Values, unusable: Float[np.ndarray, "spans 2"]) -> str:
    """`beats` and `unusable` are in samples of `x`."""
    scale = _COLUMNS / len(x)
    starts = np.unique(np.linspace(0, len(x) - 1, _COLUMNS).astype(int))
    x = np.where(np.isfinite(x), x, np.nan)
    low, high = np.fmin.reduceat(x, starts), np.fmax.reduceat(x, starts)
    bottom, top = np.fmin.reduce(low), np.fmax.reduce(high)
    y = 112 - 96 * (np.stack([low, high], axis=1) - bottom) / (top - bottom or 1)
    known = np.isfinite(low)
    line = "".join(
        f"{'L' if joined else 'M'}{at:.0f} {a:.0f}V{b:.0f}"
        for at, (a, b), joined in zip(
            starts[known] * scale, y[known], np.append(False, known[:-1])[known], strict=True
        )
    )
    spans = "".join(
        f'<rect x="{start:.0f}" width="{stop - start:.0f}" height="120"/>'
        for start, stop in unusable.clip(0, len(x)) * scale
        if stop > start
    )
    inside = beats[(beats >= 0) & (beats < len(x))] * scale
    marks = "".join(f'<circle cx="{at:.0f}" cy="7" r="3"/>' for at in inside)
    return _svg("strip", _COLUMNS, 120, f'{spans}<path d="{line}"/>{marks}')
