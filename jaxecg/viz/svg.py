"""Small inline pictures for the report."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxecg.viz.paper import LABEL_COLOURS, LANES
from jaxecg.viz.trends import Spans, Trends

Values = Float[np.ndarray, " n"]
_BINS, _COLUMNS = 40, 1000


def _svg(style: str, width: int, height: int, body: str) -> str:
    return f'<svg class="{style}" viewBox="0 0 {width} {height}" role="img">{body}</svg>'


def _rounded_outwards(low: float, high: float) -> tuple[float, float]:
    step = 10 ** np.floor(np.log10((high - low) / 4))
    return np.floor(low / step) * step, np.ceil(high / step) * step


def histogram(values: Values, limits: tuple[float, float] | None = None) -> str:
    """A histogram as SVG.

    Without `limits`, the axis may leave out the 0.2% at each end, which join the outer bars.
    """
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


def strip(x: Values, beats: Values, unusable: Spans, labels: np.ndarray | None = None) -> str:
    """A strip as SVG.

    `beats` and `unusable` are in samples of `x`. Beats without `labels` are dots.
    """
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
    (inside,) = ((beats >= 0) & (beats < len(x))).nonzero()
    marks = "".join(
        f'<circle cx="{beats[k] * scale:.0f}" cy="7" r="3"/>'
        if labels is None
        else _text(beats[k] * scale, 13, labels[k], f'fill="{LABEL_COLOURS[labels[k]]}"')
        for k in inside
    )
    return _svg("strip", _COLUMNS, 120, f'{spans}<path d="{line}"/>{marks}')


def _text(x: float, y: float, words: str, attributes: str = 'text-anchor="end"') -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {attributes}>{words}</text>'


def _line(x: Values, y: Values) -> str:
    """The points of a line, which a NaN breaks."""
    known = np.isfinite(y)
    joined = np.append(False, known[:-1])[known]
    points = zip(joined, x[known], y[known], strict=True)
    return "".join(f"{'L' if joins else 'M'}{a:.1f} {b:.1f}" for joins, a, b in points)


def overlaid(beats: Float[np.ndarray, "beats samples"], low: float, high: float) -> str:
    """Beats over one another as SVG, with the first on top."""
    x = np.linspace(0, 190, beats.shape[1])
    first, *others = (
        f'<path d="{_line(x, y)}"/>' for y in 105 - 100 * (beats - low) / (high - low or 1)
    )
    return _svg("strip", 190, 110, f"<g>{''.join(others)}</g>{first}")


def trends(course: Trends, spans: Mapping[str, Spans], ticks: tuple[Values, Sequence[str]]) -> str:
    """The heart rate, below it the ectopic beats, and a lane for each kind of span that occurs."""
    left, rate_y, ectopy_y, lane = 130, 170, 250, 15
    scale = (_COLUMNS - left - 20) / course.edges_s[-1]
    x, width = left + scale * course.edges_s[:-1], scale * course.edges_s[1]

    def bars(
        x: Values, top: Values, widths: Values | float, heights: Values | float, colour: str
    ) -> str:
        boxes = np.stack(np.broadcast_arrays(x, top, widths, heights), axis=1)
        boxes = np.unique(boxes[boxes[:, 3] > 0].round(1), axis=0).tolist()
        outline = "".join(f"M{a} {b}h{w}v{h}h-{w}z" for a, b, w, h in boxes)
        return f'<path fill="{colour}" d="{outline}"/>'

    step = 50 * np.ceil(np.nanmax(course.mean_bpm, initial=100) / 200)
    slowest, mean, fastest = (rate_y - (rates * 40 / step).clip(0, 160) for rates in course[1:4])
    parts = [bars(x, fastest, width, slowest - fastest, "#c6dbef")]
    parts += [f'<path fill="none" stroke="#2166ac" d="{_line(x + width / 2, mean)}"/>']
    parts += [_text(left - 6, rate_y - 40 * k + 4, f"{k * step:.0f}") for k in range(5)]
    parts += [_text(left - 36, rate_y - 76, "beats a minute")]
    most, below = max(np.max(sum(course.ectopic.values())), 1), np.zeros(len(x))
    for label, counts in course.ectopic.items():
        below = below + 55 * counts / most
        parts += [bars(x, ectopy_y - below, width, 55 * counts / most, LABEL_COLOURS[label])]
    if course.ectopic:
        words = f"V and S in {course.edges_s[1]:g} s"
        parts += [_text(left - 6, ectopy_y - 48, str(most)), _text(left - 6, ectopy_y - 20, words)]
    bottom = (ectopy_y if course.ectopic else rate_y) + 10
    for kind, (name, colour) in LANES.items():
        if len(edges := left + scale * spans[kind]):
            parts += [bars(edges[:, 0], np.array(bottom), np.diff(edges)[:, 0].clip(1), 11, colour)]
            parts, bottom = [*parts, _text(left - 6, bottom + 9, name)], bottom + lane
    grid = "".join(f"M{left} {rate_y - 40 * k}H{_COLUMNS - 20}" for k in range(5))
    for at, label in zip(left + scale * ticks[0], ticks[1], strict=True):
        grid += f"M{at:.0f} 10V{bottom}"
        parts += [_text(at, bottom + 14, label, 'text-anchor="middle"')]
    return _svg(
        "trends", _COLUMNS, bottom + 20, f'<path stroke="#e4e4e4" d="{grid}"/>{"".join(parts)}'
    )
