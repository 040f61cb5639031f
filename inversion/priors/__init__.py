"""Priors on the rates q, each with its own search. They are all that the commands differ in."""
