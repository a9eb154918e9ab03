"""Internal: resumable runs over whole databases. Only the workers import JAX."""
