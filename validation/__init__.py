"""Accuracy against field data and reference models, and benchmarks."""
