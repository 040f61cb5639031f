"""Files and tables in, a case out; results back to files."""
