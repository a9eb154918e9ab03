"""The tables of a run in memory: from signals, and from beats found elsewhere."""
