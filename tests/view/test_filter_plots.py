import numpy as np

from ecgstream.filters.study import try_preset
from ecgstream.offline.filter_plots import write_filter_page
from ecgstream.sources.simulator import Simulator

TITLE = "<script>document.write('run')</script> {{ 7 * 7 }}"
LINES_IN_EACH_PLOT = """() => [...Bokeh.documents[0].all_models]
    .filter(model => model.type == "Figure").map(plot => plot.renderers.length).sort()"""


def test_the_page_draws_four_plots_without_a_network_and_keeps_text_as_text(open_page, tmp_path):
    trace = Simulator(duration_s=5).read()[:, 0]
    trace[100:200] = np.nan
    trials = [try_preset(name, trace, 360, None) for name in ("paper", "none")]
    write_filter_page(tmp_path / "page.html", TITLE, trace, 360, trials, overwrite=False)
    page = open_page((tmp_path / "page.html").as_uri())
    page.wait_for_function("() => window.Bokeh?.documents[0]?.is_idle")
    assert page.inner_text("h1") == TITLE
    assert page.evaluate(LINES_IN_EACH_PLOT) == [2, 2, 3, 3]
