"""Charts over time, drawn on the server as SVG.

A page says what it has as series of spans, and `chart` does the rest. Every place is in percent, so a chart
fits any width and its text keeps its size. Colours and sizes are in static/charts.css.
"""

from steuerbox_web.charts.axes import Axis, power_axis
from steuerbox_web.charts.drawing import Label, Marker, chart, extremes
from steuerbox_web.charts.series import Series, Span, stacked, steps

__all__ = ["Axis", "Label", "Marker", "Series", "Span", "chart", "extremes", "power_axis", "stacked", "steps"]
