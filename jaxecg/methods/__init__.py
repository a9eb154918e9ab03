"""Internal: the detectors, delineators and denoisers, as pure functions of one tile."""
