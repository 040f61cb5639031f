"""Step 4: the case is searched for the usual mistakes. A certain one is an error, a likely one a warning."""
