"""Writing reports as one HTML file."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
from bokeh.embed import components
from bokeh.model import Model
from bokeh.models import (
    AdaptiveTicker,
    BoxZoomTool,
    NumeralTickFormatter,
    Plot,
    Range1d,
    ResetTool,
)
from bokeh.resources import Resources

from ecgstream.analyses.hrv.measures import MIN_INTERVALS
from ecgstream.errors import InputError
from ecgstream.events import Heart, Priority
from ecgstream.offline.report import plots, strip
from ecgstream.offline.report.findings import USABLE_QUALITY, Report
from ecgstream.store.files import check_free, opens_with, staged
from ecgstream.view import wording
from ecgstream.view.templating import render
from ecgstream.view.trend import Palette, Trend
from ecgstream.view.wording import heart_of, rate_limits

_ALARM_COLOURS = {
    Priority.HIGH: "#c81e2b",
    Priority.MEDIUM: "#e0a800",
    Priority.TECHNICAL: "#0f8fa8",
}
_LINE_COLOURS = {Heart.PATIENT: "#12794a", Heart.FETAL: "#8a3fb8"}
_MARK = "<title>ECG report: "
_SHORTEST_TREND_S = 30.0
_TICKS_S = (1, 2, 5, 10, 15, 30)


def check_report_path(path: Path, *, force: bool = False) -> None:
    """Refuse a path in no folder, or one that holds anything but an earlier report."""
    if not path.parent.is_dir():
        raise InputError(f"cannot write the report {path}: there is no folder {path.parent}")
    check_free(path, overwrite=force or opens_with(path, _MARK))


def write_report(path: Path, reports: Sequence[Report], *, force: bool = False) -> None:
    """Write the page whole, or leave what was there. It loads nothing from anywhere else."""
    check_report_path(path, force=force)
    page = _render(reports)
    try:
        with staged(path, overwrite=True) as folder:
            (folder / path.name).write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write the report {path}: {error.strerror}") from error


def _render(reports: Sequence[Report]) -> str:
    models: dict[str, Model] = {
        f"{index}-{heart}": _trend(report, heart)
        for index, report in enumerate(reports)
        for heart in Heart
        if report.hearts[heart].rate_t
    }
    for index, report in enumerate(reports):
        for group, some in _small_plots(report).items():
            models |= {f"{index}-{group}-{number}": plot for number, plot in enumerate(some)}
    script, trends = components(models) if models else ("", {})
    return render(
        "report.html",
        reports=reports,
        trends=trends,
        trend_script=script,
        bokeh_js=Resources(mode="inline", components=["bokeh"], log_level="warn").render_js(),
        wording=wording,
        paper=strip,
        min_intervals=MIN_INTERVALS,
        usable_quality=USABLE_QUALITY,
        version=version("ecgstream"),
    )


def _small_plots(report: Report) -> dict[str, list[Plot]]:
    patient, calibrated = report.hearts[Heart.PATIENT], report.info.calibrated
    beats = report.with_beats.beats if report.with_beats else ()
    known = (each for each in report.numerics.values() if each.low_median_high)
    return {
        "beat": [plots.beat_plot(beat, calibrated=calibrated) for beat in beats],
        "numeric": [plots.trend_plot(each) for each in known if each.t[-1] > _SHORTEST_TREND_S],
        "hrv": plots.variability_plots(patient) if patient.hrv else [],
    }


def _trend(report: Report, heart: Heart) -> Plot:
    palette = Palette(_LINE_COLOURS[heart], "#55606b", "#e6eaee", "#96690a", _ALARM_COLOURS)
    trend = Trend(palette, Range1d(start=report.start_s or 0, end=report.stop_s, bounds="auto"))
    trend.x_axis.update(
        formatter=NumeralTickFormatter(format="00:00:00"),
        ticker=AdaptiveTicker(base=60, mantissas=list(_TICKS_S), min_interval=1),
    )
    trend.plot.add_tools(BoxZoomTool(dimensions="width"), ResetTool())
    trend.plot.toolbar_location = "right"
    trend.plot.toolbar.logo = None
    findings = report.hearts[heart]
    alarms = [episode.alarm for episode in report.episodes.values()]
    trend.show(
        np.array(findings.rate_t, dtype=np.float32),
        np.array(findings.bpm, dtype=np.float32),
        rate_limits(report.limits, heart),
        [(alarm.t, alarm.priority) for alarm in alarms if heart_of(alarm.condition) is heart],
    )
    return trend.plot
