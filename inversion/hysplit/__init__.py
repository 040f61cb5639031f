"""HYSPLIT's files, and replacements for its programs c2array, tcsolve and lbfgsb."""

from inversion.hysplit.cdump import read_cdump
from inversion.hysplit.datem import read_datem
from inversion.hysplit.programs import c2array, lbfgsb, tcsolve

__all__ = ["c2array", "lbfgsb", "read_cdump", "read_datem", "tcsolve"]
