"""One self-contained page about whole recordings."""

from ecgstream.view.report.findings import Report
from ecgstream.view.report.page import check_report_path, write_report

__all__ = ["Report", "check_report_path", "write_report"]
