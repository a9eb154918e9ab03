"""Internal: plots and the report."""
