"""Fetching the public databases that the figures and the weights come from."""
