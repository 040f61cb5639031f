"""Apart from cases: a transfer matrix from any model, with its observations, for `plume solve`."""
