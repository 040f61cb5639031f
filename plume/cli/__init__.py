"""Arguments in, summaries out."""
