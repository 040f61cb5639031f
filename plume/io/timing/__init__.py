"""Step 2, for times: when each row was in UTC, how long it lasted, and which interval holds it."""
