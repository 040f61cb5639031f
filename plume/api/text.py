"""Readable plain text, as the report writes it."""

from plume.report.text import counted, number, plain, table

__all__ = ["counted", "number", "plain", "table"]
