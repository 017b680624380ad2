"""A page's frame, with the test in the place of the tab."""

import asyncio
import json
from types import SimpleNamespace
from unittest.mock import AsyncMock

from bokeh.document import Document
from panel.io.state import set_curdoc

from dashboard.pages.common.shell import Page
from ingest.errors import InputError
from stream_core.worker.queries import Unavailable


def test_an_outage_stays_on_the_banner_when_another_problem_ends(tmp_path):
    banners, asked_again = [], asyncio.Event()

    async def hangs():
        if banners:
            asked_again.set()
            await asyncio.Event().wait()
        raise Unavailable

    async def recovers():
        if not asked_again.is_set():
            raise InputError("a passing fault")

    def receive(frame):
        fills = (content for kind, content in json.loads(frame)["messages"] if kind == "fill")
        banners.extend(html for element, html in fills if element == "outage")

    async def watch():
        with set_curdoc(Document()):
            page = Page(SimpleNamespace(folder=tmp_path, losses=AsyncMock(return_value=[])))
            page.every(0, hangs)
            page.every(0, recovers)
            page.connection._send_msg = receive
            while not asked_again.is_set() or "passing fault" in banners[-1]:
                await page.connection._receive(SimpleNamespace(data={"hidden": False, "units": "km/h"}))

    asyncio.run(watch())
    assert "restarting one of its parts" in banners[-1]
