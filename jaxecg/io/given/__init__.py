"""The tables that a user gives with the recordings: corrected beats, and events."""
