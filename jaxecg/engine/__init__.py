"""Internal: tiling, devices, and runs over whole databases."""
