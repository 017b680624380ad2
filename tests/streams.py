"""Runs messages through an intake as the worker does, and collects what a timeline makes of them."""

import json
from dataclasses import dataclass

import numpy as np

from ingest.block import Block
from ingest.intake import Intake
from ingest.settings import Settings
from ingest.timing.timeline import Timeline
from simulators.faults import Wire

NOW_S = 1_766_200_000.0


def arrivals(acc, form="json", *faults, fs=100.0, seed=0):
    """The time of arrival and the payload of each message that carries these samples."""
    wire = Wire.parse(form, faults, seed)
    whole, size = Block(0.0, fs, {"acc": acc}), max(round(wire.packet_s * fs), 1)
    blocks = (whole.cut(start, start + size) for start in range(0, len(acc), size))
    return [(NOW_S + each.at_s, each.payload) for each in wire.messages("dev", blocks, NOW_S)]


@dataclass
class Received:
    intake: Intake
    timeline: Timeline
    placed: list
    flushes: int

    @property
    def acc(self):
        return np.concatenate([np.empty((0, 3)), *(each.acc for each in self.placed)])

    @property
    def t_s(self):
        return np.concatenate([each.t_s for each in self.placed])

    @property
    def counts(self):
        return {name: count for name, count in self.timeline.counts.items() if count}


def receive(messages, **settings):
    intake, blocks, flushes, heard_s = Intake(Timeline(5)), [], 0, 0.0
    known = Settings().changed(settings)
    for arrived_s, payload in [*messages, (np.inf, None)]:
        if intake.flush_after_s is not None and arrived_s - heard_s > intake.flush_after_s:
            blocks, flushes = blocks + intake.flush(), flushes + 1
        if payload is not None:
            payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
            blocks += intake.push(payload, arrived_s, known)
            heard_s = arrived_s
    return Received(intake, intake.timeline, blocks, flushes)
