"""Internal: readers, shards and result files."""
