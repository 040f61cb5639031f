"""Checks of the options that several public functions share."""

from plume.errors import InputError


def check_confidence(confidence: float) -> None:
    if not 0 < confidence < 1:
        raise InputError(f"--confidence is {confidence:g}. Give a probability between 0 and 1, such as 0.95.")
