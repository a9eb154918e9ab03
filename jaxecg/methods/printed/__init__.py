"""The five published methods as their papers print them. Each takes a tile for a whole record."""
