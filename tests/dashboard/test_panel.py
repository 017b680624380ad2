"""What the dashboard needs of Panel and Bokeh beyond their public names, so that an upgrade fails here."""

import inspect

import bokeh.server.views.ws
import panel.io.document
import pytest
from bokeh.document import Document
from panel.io.resources import Resources
from panel.io.state import set_curdoc

from dashboard.pages.common import connection, slots


def new_connection():
    return connection.TabConnection(lambda: None, None)


def test_panel_takes_a_components_script_from_esm():
    assert "window.kineliveConnect(model)" in new_connection().get_root(Document()).esm


def test_send_msg_reaches_the_document_as_an_event():
    document, tab, sent = Document(), new_connection(), []
    document.add_root(tab.get_root(document))
    document.on_change(sent.append)
    tab._send_msg("a frame")
    assert [event.msg_data.data for event in sent if hasattr(event, "msg_data")] == ["a frame"]


@pytest.mark.parametrize("module", [bokeh.server.views.ws, panel.io.document])
def test_the_warning_of_a_closed_tab_is_the_one_that_is_filtered(module):
    assert module.__name__ in connection.LOGGERS
    assert "getLogger(__name__)" in (source := inspect.getsource(module))
    assert connection.CLOSED_WARNING in source


def test_only_a_page_that_asks_for_an_extension_is_sent_its_script():
    def is_sent(*extensions):
        with set_curdoc(Document()):
            slots.load_extensions(extensions)
            return any("tabulator" in script for script in Resources(mode="server").js_files)

    assert [is_sent("tabulator"), is_sent()] == [True, False]
