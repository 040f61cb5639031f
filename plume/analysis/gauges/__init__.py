"""Dust gauges and rain collectors, whose samples each span many intervals."""
