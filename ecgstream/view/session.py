"""The Bokeh document behind one open page."""

import json
import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from bokeh.core.properties import Int, Nullable, String, value
from bokeh.core.property.descriptors import UnsetValueError
from bokeh.document import Document
from bokeh.model import DataModel
from bokeh.models import (
    BasicTicker,
    ColumnDataSource,
    MultiLine,
    Plot,
    PrintfTickFormatter,
    Range1d,
    Text,
)

from ecgstream.events import Heart, Priority
from ecgstream.view.bed import BedView
from ecgstream.view.feed import Feed
from ecgstream.view.history import REVIEW_S, TREND_S
from ecgstream.view.trend import FONT, PX_PER_CM, Cardiotocograph, Palette, Trend
from ecgstream.view.ward import WardView
from ecgstream.view.wording import heart_of, priority_of, rate_limits

UPDATE_MS = 75
MAX_UNRECEIVED = 25
"""The updates that may be on their way to a page before it is sent no more."""
_HEARTBEAT_S = 0.25
_TREND_EVERY_S = 2.0
_PAPER_CM_PER_MIN = 1  # as static/index.html says
# As in static/station.css.
_LINE_COLOURS = {Heart.PATIENT: "#45e68a", Heart.FETAL: "#d9a5ff"}
_ALARM_COLOURS = {
    Priority.HIGH: "#ff5560",
    Priority.MEDIUM: "#ffd12e",
    Priority.TECHNICAL: "#3fd6ee",
    Priority.LOW: "#9aa9b6",
}


class PageLink(DataModel):
    """The page's end is static/link.js."""

    changes: Any = String("", help="The latest batch of changes, as JSON.")
    received: Any = Nullable(Int, help="The last batch that the page confirmed; None until ready.")
    open_bed: Any = Nullable(String, help="The bed that the page shows; None for the ward.")


class Session:
    """One periodic callback, which sends one batch whatever the number of beds."""

    def __init__(self, ward: WardView) -> None:
        self._ward = ward
        self._feed = Feed(ward)
        self._link = PageLink(name="link")
        self._trends: list[_LiveTrend] = []
        self._trends_of: str | None = None
        self._trends_due = 0.0
        self._number = 0
        self._sent_at = 0.0

    def start(self, document: Document) -> None:
        # The page reconnects by itself, also to a server that has restarted.
        document.config.update(reconnect_session=False, notifications=None)
        document.add_root(self._link)
        document.add_periodic_callback(partial(self._update, document), UPDATE_MS)

    def _update(self, document: Document) -> None:
        link = self._link
        if link.received is None or self._number - link.received >= MAX_UNRECEIVED:
            return
        now = time.monotonic()
        update = self._feed.next_update(link.open_bed, now)
        if update["beds"] or "names" in update or now - self._sent_at >= _HEARTBEAT_S:
            self._number += 1
            self._sent_at = now
            update |= {"number": self._number, "sent_ms": round(now * 1000)}
            link.changes = json.dumps(update, separators=(",", ":"))
        bed = self._ward.beds.get(link.open_bed)
        if bed and not self._trends:
            # Only now, as making them holds up the event loop, and a ward's page needs none.
            self._trends = [_LiveTrend(heart) for heart in Heart]
            for plot in (_paper(), *(trend.plot for trend in self._trends)):
                document.add_root(plot)
        if bed and (bed.name != self._trends_of or now >= self._trends_due):
            self._trends_of, self._trends_due = bed.name, now + _TREND_EVERY_S
            for trend in self._trends:
                trend.show(bed, now)


class _LiveTrend:
    """Minutes before now on the x axis. The patient's widens as the stream gets older."""

    def __init__(self, heart: Heart) -> None:
        self._heart = heart
        self._minutes = Range1d(start=-REVIEW_S / 60, end=0)
        palette = Palette(_LINE_COLOURS[heart], "#9aa9b6", "#1b2630", "#8b98a4", _ALARM_COLOURS)
        self._trend = (
            Cardiotocograph(palette, self._minutes, minute=1)
            if heart is Heart.FETAL
            else Trend(palette, self._minutes)
        )
        self._trend.x_axis.update(
            formatter=PrintfTickFormatter(format="%d min"),
            ticker=BasicTicker(min_interval=1, desired_num_ticks=5),
        )
        self.plot = self._trend.plot

    def show(self, bed: BedView, now: float) -> None:
        status = bed.status
        if self._heart is Heart.FETAL and not status.fetal:
            return
        rates = bed.history.trends[self._heart].read(0)
        # A silent bed's line falls behind, as it should.
        now_t = max(status.t + min(now - bed.heard_at, TREND_S), rates.stop - 1)
        span_s = min(TREND_S, REVIEW_S * ((now_t - rates.start) // REVIEW_S + 1))
        if self._heart is Heart.FETAL:
            with suppress(UnsetValueError):  # until the page has laid the plot out
                span_s = 60 * max(self.plot.inner_width / PX_PER_CM, 1) / _PAPER_CM_PER_MIN
        self._minutes.start = -span_s / 60
        now_epoch_s = bed.history.epoch_s + now_t
        self._trend.show(
            ((np.arange(rates.start, rates.stop) - now_t) / 60).astype(np.float32),
            rates.samples[:, 0],
            rate_limits(status.limits, self._heart),
            [
                ((entry.epoch_s - now_epoch_s) / 60, priority_of(entry.alarm))
                for entry in bed.log.entries.values()
                if heart_of(entry.alarm.condition) is self._heart
            ],
        )


def _paper() -> Plot:
    """The ECG plot, whose data static/paper.js fills in between updates."""
    lines = ColumnDataSource({"xs": [], "ys": [], "colour": []}, name="paper-lines", syncable=False)
    labels = ColumnDataSource(
        {"x": [], "y": [], "text": [], "colour": []}, name="paper-labels", syncable=False
    )
    plot = Plot(
        x_range=Range1d(start=0, end=1),
        y_range=Range1d(start=1, end=0),
        sizing_mode="stretch_both",
        toolbar_location=None,
        min_border=0,
        background_fill_color=None,
        border_fill_color=None,
        outline_line_color=None,
    )
    trace = MultiLine(xs="xs", ys="ys", line_color="colour", line_width=1.8, line_join="bevel")
    label = Text(x="x", y="y", text="text", text_color="colour", text_align="center")
    label.update(text_font=value(FONT), text_font_size="14px", text_font_style="bold")
    plot.add_glyph(lines, trace)
    plot.add_glyph(labels, label)
    return plot
