"""The five published methods as we tuned them, such as `dwt`, and their denoisers.

Each has its paper's filters and a decision stage of ours. `paper_exact` has them unchanged.
"""
