"""Rates that are mostly zero and change in steps: when each source was on, and how strongly."""
