"""HYSPLIT's three inversion programs as functions, and the readers of cdump and DATEM files.

They are those of `inversion.hysplit`, except that bad input raises `plume.InputError`.
"""

from inversion import hysplit
from plume.analysis.settings import input_errors

__all__ = ["c2array", "lbfgsb", "read_cdump", "read_datem", "tcsolve"]

c2array = input_errors()(hysplit.c2array)
lbfgsb = input_errors()(hysplit.lbfgsb)
read_cdump = input_errors()(hysplit.read_cdump)
read_datem = input_errors()(hysplit.read_datem)
tcsolve = input_errors()(hysplit.tcsolve)
