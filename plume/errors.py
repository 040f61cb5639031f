"""The one error that bad input raises, and the advice for a library that is missing."""

import subprocess
import sys


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the row, the value and the fix."""


def install_command(*libraries: str) -> str:
    """The command that adds libraries to this very Python, however plume itself was installed."""
    return subprocess.list2cmdline([sys.executable, "-m", "pip", "install", *libraries])
