"""The thresholds of the Holter summary, and the grouping of beats by their shape."""
