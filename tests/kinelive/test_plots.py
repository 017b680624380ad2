"""`Analysis.plot`, as a Bokeh layout and in a browser without a network."""

from dataclasses import replace

import numpy as np
import pytest
from bokeh.models import LayoutDOM

import kinelive
from tests.signals import simulated

LABEL = "$$<img src=x onerror=fail()></script>\"'$$"
_DRAWN = """() => window.Bokeh?.documents[0]?.is_idle
    && [...Bokeh.index.all_views()].filter(view => view.model.type == 'Figure')"""


@pytest.fixture(scope="module")
def analysis():
    """The epochs from 25 to 35 s are missing."""
    acc = simulated("stand 15, run 35")
    t_s = np.arange(len(acc)) / 100
    kept = (t_s < 25) | (t_s >= 35)
    return kinelive.analyze(kinelive.SensorData(acc[kept], t_s[kept], 100), site="lumbar")


def plots(layout):
    return {plot.title.text: plot for plot, *_ in layout.children}


def line(plot):
    (renderer,) = plot.renderers
    return renderer.data_source.data[renderer.glyph.x], renderer.data_source.data[renderer.glyph.y]


def test_the_chosen_fields_have_their_labels_and_units_on_one_time_axis(analysis):
    layout = analysis.plot("contact_s", "mad_mg")
    by_title = plots(layout)
    assert isinstance(layout, LayoutDOM)
    assert list(by_title) == [
        "Activity and intensity",
        "Ground contact (ms)",
        "MAD (mg)",
        "Cumulative MVPA (min)",
    ]
    assert len({plot.x_range for plot in by_title.values()}) == 1
    assert line(by_title["Ground contact (ms)"])[1][-1] == pytest.approx(
        1000 * analysis.epochs[-1]["contact_s"]
    )
    time_s, mvpa_min = line(by_title["Cumulative MVPA (min)"])
    assert (time_s[-1], mvpa_min[-1]) == pytest.approx((50, analysis.summary["mvpa_min"]))


def test_lines_and_bars_break_at_gaps_and_unknown_values(analysis):
    by_title = plots(analysis.plot())
    for title, start_s in (("ENMO (mg)", 0), ("Cumulative MVPA (min)", 0), ("Ground contact (ms)", 15)):
        time_s, values = line(by_title[title])
        drawn = np.isfinite(values[:-1] + values[1:]) & (np.diff(time_s) > 0)
        assert time_s[:-1][drawn].tolist() == [*range(start_s, 25, 5), 35, 40, 45]
    bars = [each.data_source.data for each in by_title["Activity and intensity"].renderers]
    covered = [
        t for bar in bars for run in zip(bar["t_s"], bar["end_s"], strict=True) for t in np.arange(*run, 5)
    ]
    assert sorted(covered) == [0, 5, 10, 15, 20, 35, 40, 45]
    assert len(bars) == len({epoch["intensity"] for epoch in analysis.epochs})


def drawn(frame):
    """Each figure's title and time range, once all are drawn."""
    frame.wait_for_function(_DRAWN + ".length")
    return frame.evaluate(
        _DRAWN + ".map(v => [v.model.title.text, v.model.x_range.start, v.model.x_range.end])"
    )


@pytest.mark.parametrize("where", ["notebook", "file"])
def test_it_is_drawn_without_any_request_and_a_label_stays_text(analysis, page, tmp_path, where):
    odd = replace(analysis, epochs=[epoch | {"activity": LABEL} for epoch in analysis.epochs])
    odd = replace(odd, summary=odd.summary | {"source": {"file": f"</title>{LABEL}"}})
    layout, requests = odd.plot("met", save=tmp_path / "a.html"), []
    page.context.set_offline(True)
    page.on("request", lambda request: request.url.startswith("data:") or requests.append(request.url))
    page.set_content(
        layout._repr_html_() if where == "notebook" else (tmp_path / "a.html").read_text("utf-8")
    )
    frame = page.frames[-1]
    assert drawn(frame) == [[title, 0, 50] for title in plots(layout)]
    assert frame.evaluate("document.documentElement.scrollHeight <= innerHeight")
    frame.evaluate(_DRAWN + "[0].model.x_range.setv({start: 10, end: 20})")
    assert drawn(frame) == [[title, 10, 20] for title in plots(layout)]
    assert where == "notebook" or page.title() == f"Analysis of </title>{LABEL}"
    assert not requests


@pytest.mark.parametrize("count", [0, 17_280])
def test_no_epochs_and_a_day_of_them_are_drawn(analysis, page, tmp_path, count):
    epochs = [analysis.epochs[i // 40 % 8] | {"t_s": 5.0 * i} for i in range(count)]
    kinelive.Analysis(epochs, [], {}).plot(save=tmp_path / "a.html")
    assert (tmp_path / "a.html").stat().st_size < 3e6
    page.set_content((tmp_path / "a.html").read_text("utf-8"))
    assert drawn(page)[-1] == ["Cumulative MVPA (min)", 0, 5 * max(count, 1)]
