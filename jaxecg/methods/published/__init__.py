"""The five published methods, and their denoisers."""
