"""`plume.hysplit`: the three programs as functions, and the readers of cdump and DATEM files."""

from inversion import hysplit

__all__ = ["hysplit"]
