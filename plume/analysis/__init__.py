"""What joins a case to the statistical model, and a module for each question that a user asks."""
