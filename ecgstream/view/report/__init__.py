"""One self-contained page about whole recordings."""

from ecgstream.view.report.findings import Report
from ecgstream.view.report.page import write_report

__all__ = ["Report", "write_report"]
