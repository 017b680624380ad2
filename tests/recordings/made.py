"""Simulated streams and recordings, and a reader for the documents made of them."""

import json
from html.parser import HTMLParser
from pathlib import Path

from ingest.block import Block
from recordings.storage import build
from recordings.storage.format import About
from simulators.wearer import Accelerometer, Wearer

VERSION_1, VERSION_2 = (Path(__file__).with_name(f"version_{number}.mcap") for number in (1, 2))
NOON = 1_766_232_000.0


def samples(script, site="hip", t0=0.0, seed=0, fs_hz=50):
    return Block(t0, fs_hz, {"acc": Wearer(script, seed=seed).record(Accelerometer(site, fs_hz)).round(3)})


def said(kind, **content):
    return kind, json.dumps(content).encode()


def record(path, *streams, **about):
    """Each stream is a sensor, the seconds after noon at which it starts, and its items."""
    entries = (build.as_entries(sensor, items, NOON + after_s) for sensor, after_s, items in streams)
    build.write(path, About(**{"name": "Trial"} | about), entries)
    return path


class Document(HTMLParser):
    """`rows` has the cells of every table row, and `text` all that a reader sees."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.rows, self.text, self._in_cell = set(), set(), [], "", False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data

    def table(self, first_header, number=0):
        """The rows from a header on, as dicts by their first cell. Of a repeated one, the first counts."""
        at = [i for i, row in enumerate(self.rows) if row[0].strip() == first_header][number]
        head, found = [" ".join(cell.split()) for cell in self.rows[at]], {}
        for row in self.rows[at + 1 :]:
            if len(row) != len(head):
                break
            found.setdefault(row[0], dict(zip(head, row, strict=True)))
        return found
