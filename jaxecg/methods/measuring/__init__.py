"""The median beat of a record, and what is measured on it."""
