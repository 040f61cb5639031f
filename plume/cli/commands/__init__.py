"""One module for each command, exposing `command`. Heavy imports wait until it runs."""
