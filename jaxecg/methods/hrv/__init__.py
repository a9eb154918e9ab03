"""The measures of heart rate variability, on the N-N intervals of one window."""
