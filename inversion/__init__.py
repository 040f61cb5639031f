"""Solve C = PQ + B for the rates Q and the background B, on a matrix from any model."""
