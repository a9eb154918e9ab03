"""Pieces of HTML that the reports share."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

from jaxecg.words import noun_for

HEAD = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body{font:15px/1.45 system-ui,sans-serif;color:#222;max-width:1040px;margin:2em auto;padding:0 1em;
overflow-wrap:anywhere}
h2{margin-top:1.8em}h3{font-size:1em;margin-bottom:.3em}ol{margin:0}
small,figcaption span{color:#666}figure{margin:0 0 1em}
.charts{display:grid;grid-template-columns:repeat(auto-fill,minmax(280px,1fr));gap:1em 2em}
.cards{display:flex;flex-wrap:wrap;gap:1em}
.cards div{flex:1 1 90px;background:#f3f5f8;padding:.7em;border-radius:6px}
.cards b{display:block;font-size:1.4em}.cards b,li small{white-space:nowrap}
table{border-collapse:collapse;width:100%}td:nth-child(-n+2){white-space:nowrap}
td:last-child{width:22%}
td,th{text-align:left;vertical-align:top;padding:.4em;border-bottom:1px solid #ddd}
th{white-space:nowrap}
.bars rect,.strip circle{fill:#2166ac}.bars text{font-size:11px;fill:#666}.bars path{stroke:#bbb}
.strip{background:#fffafa;border:1px solid #f2b3b3}.strip path{fill:none;stroke:#222}
.strip rect{fill:#8884}.strip text{font-size:13px;text-anchor:middle}.strip+.strip{margin-top:-6px}
svg.trends text{font-size:11px;fill:#666}.shapes{display:flex;flex-wrap:wrap;gap:0 1em}
.shapes figure{width:190px}.shapes g path{stroke:#2166ac;opacity:.25}
.figures td,.figures th{text-align:right;width:auto;padding:.2em .3em;font-size:13px}
.wide{overflow-x:auto}
.figures td{white-space:nowrap}.figures th{white-space:normal;overflow-wrap:normal}
</style>"""


def as_text(value: Any) -> str:
    return escape(f"{value:.400}")


def count_card(count: float, noun: str, rest: str = "") -> dict[str, str]:
    """The label and the figure of one of the `cards`."""
    return {noun_for(round(count), noun) + rest: f"{count:,.0f}"}


def cards(figures: Mapping[str, str]) -> str:
    boxes = "".join(f"<div><b>{escape(value)}</b>{label}</div>" for label, value in figures.items())
    return f'<div class="cards">{boxes}</div>'


def section(title: str, figures: Iterable[str], style: str = "") -> str:
    body = "".join(f"<figure>{figure}</figure>" for figure in figures)
    return f'<h2>{title}</h2><div class="{style}">{body}</div>' if body else ""


def _choice(settings: Mapping[str, Any], key: str) -> str:
    changes = settings.get("set", {}).get(key, {}).items()
    return " ".join([str(settings[key]), *(f"{name}={value}" for name, value in changes)])


def footer(settings: Mapping[str, Any]) -> str:
    chosen = [
        f"{key} {_choice(settings, key)}" for key in ("method", "lead", "denoise") if settings[key]
    ]
    return (
        f"<p><small>jaxecg {as_text(settings['package_version'])}, "
        f"{as_text(', '.join(chosen))}. Not a medical device.</small></p></html>"
    )
