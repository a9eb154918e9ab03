"""Rebuilds the shipped weights and the figures on patients that they never saw."""
