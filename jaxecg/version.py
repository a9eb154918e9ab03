"""The package's version. Its second number rises whenever results change."""

__version__ = "0.3.0"


def results_version(version: str = __version__) -> str:
    """The part of a version that all releases with the same results share, such as "0.2"."""
    return ".".join(version.split(".")[:2])
