"""Internal: tiles, batches, devices and stitching. It knows no method, and nothing of hearts."""
