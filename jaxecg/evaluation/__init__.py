"""Internal: scoring against reference labels."""
