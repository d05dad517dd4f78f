"""Windows, edge weights, the cell grid and the compiled kernels. Knows nothing of AnnData."""
