"""Figures and the HTML report."""

from nrmab_agents.evaluation.report.activation import activation_png
from nrmab_agents.evaluation.report.page import report_html

__all__ = ["activation_png", "report_html"]
