"""Results as plots and a page."""

GENERATOR = '<meta name="generator" content="plume">'
"""Tells a page that was written here from a user's own file of the same name."""
