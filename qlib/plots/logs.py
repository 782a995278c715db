"""Forwards the figures of a log's analysis from `qlib_tools.logs.plots`."""

from qlib_tools.logs.plots import days, fits, load, overview, patience, roster, staffing, waits

__all__ = ["days", "fits", "load", "overview", "patience", "roster", "staffing", "waits"]
