"""The page of ``ecgstream filters``: one HTML file that needs no network."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from bokeh.embed import file_html
from bokeh.layouts import column, row
from bokeh.models import HoverTool
from bokeh.models.annotations.legends import Legend
from bokeh.plotting import figure
from bokeh.resources import INLINE
from numpy.typing import NDArray

from ecgstream.dsp.gaps import bridge_gaps
from ecgstream.filters.design import frequency_response, group_delay_s
from ecgstream.filters.study import Trial
from ecgstream.store.files import opens_with, staged

_MARK = '<meta name="generator" content="ecgstream filters">'
_TEMPLATE = f"""
{{% block preamble %}}{_MARK}{{% endblock %}}
{{% block postamble %}}
<style>
  html, body {{ height: auto; }}
  body {{ margin: 16px; font-family: sans-serif; color: #222; }}
  h1 {{ font-size: 1.2rem; }}
</style>
{{% endblock %}}
{{% block contents %}}
<h1>{{{{ title | e }}}}</h1>
<p>Click a name in a legend to hide its line. Drag to pan; the tools zoom.</p>
{{{{ super() }}}}
{{% endblock %}}
"""
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
_INPUT_COLOUR = "#999999"
_FLOOR_DB = -80.0
_PASSED_DB = -20.0
_SHOWN_S = 8.0
_WELCH_S = 8.0


def write_filter_page(
    path: Path,
    title: str,
    trace: NDArray[np.float64],
    fs: float,
    trials: Sequence[Trial],
    *,
    overwrite: bool,
) -> None:
    """Plot each trial's response and group delay, and the lead before and after it."""
    log_hz: dict[str, Any] = {"x_axis_type": "log", "x_range": (0.02, fs / 2)}
    response = _plot("Response", "Hz", "Gain, dB", y_range=(_FLOOR_DB, 5), **log_hz)
    delay = _plot("Group delay", "Hz", "ms", y_axis_type="log", y_range=(0.1, 5000), **log_hz)
    delay.x_range = response.x_range
    spectrum = _plot(
        "Welch spectrum, before and after", "Hz", "dB re 1 mV²/Hz", x_range=(0, fs / 2)
    )
    waveform = _plot("The last seconds, before and after", "s", "mV")

    t = np.arange(len(trace))[-round(_SHOWN_S * fs) :] / fs
    _line(spectrum, "input", _INPUT_COLOUR, *_welch_db(trace, fs))
    _line(waveform, "input", _INPUT_COLOUR, t, trace[-len(t) :])
    for trial, colour in zip(trials, cycle(_COLOURS)):
        hz = _frequencies(trial)
        gain_db = 20 * np.log10(abs(frequency_response(trial.sections, hz, fs)) + 1e-9)
        delay_ms = 1000 * group_delay_s(trial.sections, hz, fs)
        _line(response, trial.name, colour, hz, gain_db)
        _line(delay, trial.name, colour, hz, np.where(gain_db > _PASSED_DB, delay_ms, np.nan))
        _line(spectrum, trial.name, colour, *_welch_db(trial.filtered, fs))
        _line(waveform, trial.name, colour, t, trial.filtered[-len(t) :])

    top = row(response, delay, sizing_mode="stretch_width")
    layout = column(top, spectrum, waveform, sizing_mode="stretch_width")
    with staged(path, overwrite=overwrite) as folder:
        page = file_html(layout, INLINE, title, template=_TEMPLATE)
        (folder / path.name).write_text(page, encoding="utf-8", errors="replace")


def is_filter_page(path: Path) -> bool:
    """Whether the file is an earlier page of this kind, which may be replaced without asking."""
    return opens_with(path, _MARK)


def _plot(title: str, x_label: str, y_label: str, **options: Any) -> figure:
    plot = figure(
        title=title,
        x_axis_label=x_label,
        y_axis_label=y_label,
        height=340,
        sizing_mode="stretch_width",
        tools="pan,box_zoom,wheel_zoom,reset,save",
        **options,
    )
    plot.toolbar.logo = None
    plot.add_tools(HoverTool(tooltips=[(x_label, "@x{0.00}"), (y_label, "@y{0.00}")]))
    legend = Legend(
        orientation="horizontal", click_policy="hide", border_line_color=None, spacing=16
    )
    plot.add_layout(legend, "above")
    return plot


def _line(
    plot: figure, name: str, colour: str, x: NDArray[np.floating], y: NDArray[np.floating]
) -> None:
    plot.line(x, y.astype(np.float32), legend_label=name, color=colour, line_width=1.5)


def _frequencies(trial: Trial) -> NDArray[np.float64]:
    """A logarithmic grid, made fine around the zeros so that no notch falls between its points."""
    zeros = np.concatenate([[0], *(np.roots(section[:3]) for section in trial.sections)])
    zeros_hz = np.unique(np.round(abs(np.angle(zeros)) * trial.fs / (2 * np.pi), 1))
    offsets_hz = np.geomspace(0.01, 4, 25)
    around = np.add.outer(zeros_hz, [*-offsets_hz, *offsets_hz]).ravel()
    hz = np.union1d(np.geomspace(0.02, trial.fs / 2, 600), around)
    return hz[(hz >= 0.02) & (hz < trial.fs / 2)]


def _welch_db(
    trace: NDArray[np.float64], fs: float
) -> tuple[NDArray[np.floating], NDArray[np.floating]]:
    from scipy.signal import welch

    hz, density = welch(bridge_gaps(trace), fs, nperseg=min(len(trace), round(_WELCH_S * fs)))
    return hz, 10 * np.log10(density + 1e-12)
