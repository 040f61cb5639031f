"""The report's plots. Each draws a result on matplotlib axes, or on new ones, and returns the axes."""

from plume.report.drawing.detection import detection_limits
from plume.report.drawing.plan import site_plan
from plume.report.drawing.rates import events, rates
from plume.report.drawing.series import series
from plume.report.drawing.wind import by_direction, wind_rose

__all__ = ["by_direction", "detection_limits", "events", "rates", "series", "site_plan", "wind_rose"]
