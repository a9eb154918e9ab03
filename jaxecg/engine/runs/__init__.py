"""Internal: resumable runs over whole databases. Only `work` imports JAX."""
