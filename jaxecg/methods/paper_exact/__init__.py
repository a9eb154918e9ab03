"""The five published methods exactly as their papers print them, such as `dwt:paper`.

Each takes a tile for a whole record. `paper_tuned` has our more accurate forms of them.
"""
