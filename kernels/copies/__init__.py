"""The indirect copy `grid[index[n]] = packed[n]` and its inverse, five ways (Hasnip et al. 2019, 2.2)."""
