"""A result as one HTML page."""

from html import escape
from typing import Any

from plume.report import GENERATOR


def page(result: Any) -> str:
    return f'<!doctype html><meta charset="utf-8">{GENERATOR}<pre>{escape(str(result))}</pre>'
