"""Plots, each drawn on axes that it is given."""
