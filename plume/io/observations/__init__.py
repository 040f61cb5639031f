"""Step 3: columns become gas sensors' readings, and the files are joined on the case's intervals."""
