"""HYSPLIT's files, and replacements for its programs c2array, tcsolve and lbfgsb."""

from inversion.hysplit.formats import read_cdump, read_datem
from inversion.hysplit.programs import c2array, lbfgsb, tcsolve

__all__ = ["c2array", "lbfgsb", "read_cdump", "read_datem", "tcsolve"]
