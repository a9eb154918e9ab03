"""Internal: the beats of whole records, and what follows from them."""
