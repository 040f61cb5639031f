"""Results as plots and a page."""
