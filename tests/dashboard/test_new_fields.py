"""A field that the Lab view has never heard of, in the page that it draws of a recording."""

import asyncio
import shutil
from types import SimpleNamespace

import pytest
from bokeh.document import Document
from panel.io.state import set_curdoc

from dashboard.pages.lab.page import LabPage
from dashboard.pages.views.figures import FIGURES, ShownField
from recordings.storage.store import Store
from stream_core.results import COLUMNS
from tests.recordings import made

NEW = (
    ShownField("Sway", "s", shown_unit="ms", digits=1, group="Balance", key="sway_s"),
    ShownField("Posture", key="posture", type=str),
)


@pytest.fixture
def draw(tmp_path, monkeypatch):
    """Gives the HTML of each part, after some values are added to the latest window and to the stages."""
    shutil.copy(made.VERSION_1, tmp_path / "old.mcap")
    arguments = {"recording": "old", "sensor": "back", "t": "40", "tab": "movement"}
    monkeypatch.setattr(LabPage, "argument", lambda _, name, absent=None: arguments.get(name, absent))
    for field in NEW:
        monkeypatch.setitem(FIGURES, field.key, field)
        for table in ("windows", "stages"):
            monkeypatch.setitem(COLUMNS, table, (*COLUMNS[table], field.key))

    async def parts(values):
        with set_curdoc(Document()):
            page, shown = LabPage(SimpleNamespace(store=Store(tmp_path))), {}
            page.connection.emit_changed = lambda _, name, content: shown.update({name: content})
            await page._refresh()
            for row in (page.feed.details["window"], *page.feed.details["stages"]):
                row.update(values)
            await page.update(news=True)
            page.replay._close(None)
        return shown

    return lambda **values: asyncio.run(parts(values))


def text(html):
    return " ".join(made.Document(html.replace("<", " <")).text.split())


def test_new_fields_are_listed_under_their_group_and_get_a_stage_column(draw):
    shown = draw(sway_s=0.01234, posture="<b>upright")
    assert "Balance Sway 12.3 ms" in text(shown["tabs"])
    assert "Other Posture <b>upright" in text(shown["tabs"])
    assert "Sway ms Posture" in text(shown["stages"])
    assert "12.3 <b>upright" in text(shown["stages"])
    assert '<option value="sway_s">Sway' in shown["trends"]
    assert "Posture" not in shown["trends"]


def test_an_unknown_value_needs_no_room_and_no_released_field_is_listed_twice(draw):
    shown = draw(sway_s=None, posture=None)
    assert [shown[part] for part in ("tabs", "stages")] == [draw()[part] for part in ("tabs", "stages")]
    assert (shown["tabs"].count("<caption>"), shown["stages"].split("</thead>")[0].count("</th>")) == (3, 16)
