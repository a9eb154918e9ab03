"""Integer arithmetic that Python has no name for."""


def ceil_div(n: int, size: int) -> int:
    """How many blocks of `size` it takes to hold `n`."""
    return -(-n // size)
