"""Phrases that many messages share."""


def counted(count: int, one: str, several: str | None = None) -> str:
    """A count with its noun, as in "2,000 records".

    `several` is for a plural that adds more than an s.
    """
    return f"{count:,} {noun_for(count, one, several)}"


def noun_for(count: int, one: str, several: str | None = None) -> str:
    return one if count == 1 else several or f"{one}s"


def amount(value: float) -> str:
    """The value with two decimals, but never 0.00 for more than nothing."""
    return "< 0.01" if 0 < value < 0.005 else f"{value:,.2f}"


def one_each(given: int, thing: str, needed: int, owner: str) -> str:
    """The message for two lists that should be equally long."""
    there = noun_for(given, "there is", "there are")
    return f"{there} {counted(given, thing)} for {counted(needed, owner)}; give one each"


def install_command(extra: str) -> str:
    """The command that installs an extra.

    pip keeps the jaxecg that is installed, wherever it came from, and adds what it lacks.
    """
    return f'pip install "jaxecg[{extra}]"'
