"""Invented cases to start from."""
