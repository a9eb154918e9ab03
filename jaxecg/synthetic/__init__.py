"""Internal: synthetic ECG with known beats and waves."""
