"""Step 1: a file in any format becomes a `Table` of headers and cells."""
