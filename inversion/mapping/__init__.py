"""A non-negative, regularised map of emission, over many more cells than the data can tell apart."""
