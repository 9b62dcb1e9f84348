"""Figures and the HTML report."""

import pandas as pd

from nrmab_agents.evaluation.record import Record


def activation_png(record: Record, curves: pd.DataFrame) -> bytes:
    return b""


def report_html(record: Record, summary: pd.DataFrame, curves: pd.DataFrame) -> str:
    return ""
