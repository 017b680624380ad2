"""The run of a session in a person's history."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from recordings.people.parts import EPOCH_S
from recordings.people.reader import HistoryReader
from recordings.people.records import Session
from recordings.runs.run import Run, RunStage, SensorEpochs, distinct, merged
from stream_core.live_view.people import site_order

_CORRECTING = "New body data are still being worked in: open this again in a moment."


def session_run(history: HistoryReader, session: Session, person: str) -> Run:
    rows = history.rows(session.id, counted_only=False)
    worn: defaultdict[tuple[bool, int, str, str], list[Mapping[str, Any]]] = defaultdict(list)
    for row in rows.epochs:  # the history's own choice of the leading sensor holds
        worn[row["share"] < 0.5, site_order(row["site"]), row["sensor"], row["site"]].append(row)
    epochs = merged(SensorEpochs(worn[key], epoch_s=EPOCH_S) for key in sorted(worn))
    end_s = session.ended_at - session.started_at
    stages = (RunStage(row["name"], row["t_s"], row.get("end_s") or end_s) for row in rows.stages)
    return Run(
        person=person,
        epochs=epochs,
        start=datetime.fromtimestamp(session.started_at).astimezone(),
        stages=distinct(stages),
        sites=list(dict.fromkeys(session.sites)),
        simulated=session.simulated,
        assumed=session.assumed,
        notes=[*[_CORRECTING] * session.correcting, *session.notes],
    )
