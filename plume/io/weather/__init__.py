"""Step 3: columns become weather, and the files are joined on the case's intervals."""
