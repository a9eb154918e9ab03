"""Results folders: their Parquet tables, and exports of them."""
