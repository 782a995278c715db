"""From a log of real customers to a staffing decision. docs/log-tool/logs.md is the manual."""

from qlib_tools.logs.analysis import analyze

__all__ = ["analyze"]
