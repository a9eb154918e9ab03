"""The public functions: thin, and with their docstrings."""
