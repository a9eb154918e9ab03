"""Pieces of HTML that the parts of the report share."""

from collections.abc import Mapping
from html import escape
from typing import Any

from jaxecg.words import noun_for


def as_text(value: Any) -> str:
    return escape(f"{value:.400}")


def count_card(count: float, noun: str, rest: str = "") -> dict[str, str]:
    """The label and the figure of one of the `cards`."""
    return {noun_for(round(count), noun) + rest: f"{count:,.0f}"}


def cards(figures: Mapping[str, str]) -> str:
    boxes = "".join(f"<div><b>{escape(value)}</b>{label}</div>" for label, value in figures.items())
    return f'<div class="cards">{boxes}</div>'
