"""One self-contained page about whole recordings."""

from ecgstream.offline.report.findings import Report
from ecgstream.offline.report.page import check_report_path, write_report

__all__ = ["Report", "check_report_path", "write_report"]
