"""The report's plots. Each draws a result on matplotlib axes, or on new ones, and returns the axes."""

from plume.report.charts import by_direction, detection_limits, events, rates, series, wind_rose
from plume.report.site_plan import site_plan

__all__ = ["by_direction", "detection_limits", "events", "rates", "series", "site_plan", "wind_rose"]
