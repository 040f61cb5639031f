"""Step 2: a table's columns are found by name, and read as SI numbers or as names."""
