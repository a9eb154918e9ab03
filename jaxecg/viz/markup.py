"""Pieces of HTML that the parts of the report share."""

from collections.abc import Mapping
from html import escape
from typing import Any


def as_text(value: Any) -> str:
    return escape(f"{value:.400}")


def cards(figures: Mapping[str, str]) -> str:
    boxes = "".join(f"<div><b>{value}</b>{label}</div>" for label, value in figures.items())
    return f'<div class="cards">{boxes}</div>'
