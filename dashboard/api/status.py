"""Routes that report on the server: `/healthz`, `/api/sensors`, and `/metrics` for Prometheus."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import get_args

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dashboard.api.handlers import Handler
from dashboard.server_client import Overview, Unavailable
from ingest.transport import disk, losses
from stream_core.fields import value

_STARTING = "Kinelive is starting."
_COUNTED = {
    "samples": "Real samples since the sensor started from zero",
    "rejected": "Messages that were refused, each with a reason on the page",
}
_GAUGED = {
    "live": ("live", "Whether samples are arriving"),
    "silent_s": ("silent_seconds", "Time since the last samples"),
    "behind": ("behind_entries", "Log entries that wait for the worker"),
}
_DROPPERS = ("router", "bridge", "bluetooth", "recorder", "dashboard")


class HealthHandler(Handler):
    """Answers 200 once packets are accepted and the stored log is processed."""

    async def get(self) -> None:
        try:
            if not (problem := await self.server.problem()) and not (await self.server.status())["ready"]:
                problem = _STARTING
        except Unavailable:
            problem = _STARTING
        self.reply(503 if problem else 200, {"error": problem} if problem else {"status": "ok"})


class SensorsHandler(Handler):
    """Lists every sensor's status."""

    async def get(self) -> None:
        try:
            if not (status := await self.server.status())["whole"]:
                raise Unavailable  # a shorter list would pass for the whole
            self.reply(200, status["sensors"])
        except Unavailable:
            self.fail(503, _STARTING)


class _Collected(Collector, list[Metric]):
    def collect(self) -> Iterable[Metric]:
        return self


class MetricsHandler(Handler):
    """Gives Prometheus its metrics. They name sensors, and no people."""

    async def get(self) -> None:
        server, metrics, up = self.server, _Collected(), dict.fromkeys(("log", "workers", "recorder"), False)
        dropped = CounterMetricFamily(
            "kinelive_dropped", "Messages that found no room", labels=["role", "cause"]
        )
        with suppress(Unavailable):
            status = await server.status()
            metrics += _of_workers(status)
            dropped.add_metric(["worker", "turned_away"], status["turned_away"])
            up["workers"] = status["whole"]
        with suppress(Unavailable):
            recording = len((await server.recorder_state())["open"])
            metrics.append(GaugeMetricFamily("kinelive_recordings_open", "Recordings under way", recording))
            up["recorder"] = True
        with suppress(Unavailable):
            size = await server.log_size()
            metrics.append(GaugeMetricFamily("kinelive_log_entries", "Messages in the log", size.entries))
            metrics.append(GaugeMetricFamily("kinelive_log_bytes", "Size of the log", size.bytes))
            up["log"] = True
        for role in _DROPPERS:
            with suppress(Unavailable):
                for cause, count in (await server.dropped(role)).items():
                    dropped.add_metric([role, cause], count)
        answering = GaugeMetricFamily("kinelive_up", "Whether a part answers", labels=["part"])
        for part, answers in up.items():
            answering.add_metric([part], answers)
        free_bytes = disk.room(server.folder)[0]
        free = GaugeMetricFamily("kinelive_disk_free_bytes", "Room in the data folder", free_bytes)
        lost = CounterMetricFamily("kinelive_lost_messages", "Messages known to be lost", labels=["cause"])
        counts = losses.totals(server.folder)
        for cause in get_args(losses.Cause):
            lost.add_metric([cause], counts.get(cause, 0))
        notices = GaugeMetricFamily("kinelive_loss_notices", "Not yet dismissed", len(await server.losses()))
        metrics += [answering, dropped, free, lost, notices]
        self.set_header("Content-Type", CONTENT_TYPE_LATEST)
        self.write(generate_latest(metrics))


def _of_workers(status: Overview) -> Iterator[Metric]:
    yield GaugeMetricFamily("kinelive_workers", "Workers that answer", status["workers"])
    yield GaugeMetricFamily("kinelive_ready", "Whether the stored log is processed", status["ready"])
    families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {
        key: CounterMetricFamily(f"kinelive_sensor_{key}", meaning, labels=["sensor"])
        for key, meaning in _COUNTED.items()
    }
    for key, (name, meaning) in _GAUGED.items():
        families[key] = GaugeMetricFamily(f"kinelive_sensor_{name}", meaning, labels=["sensor"])
    faults = CounterMetricFamily("kinelive_sensor_faults", "Faults of the stream", labels=["sensor", "kind"])
    for row in status["sensors"]:
        for key, family in families.items():
            if (figure := value(row, key)) is not None:
                family.add_metric([row["sensor"]], figure)
        for kind, count in row["stream"].items():
            faults.add_metric([row["sensor"], kind], count)
    yield from (*families.values(), faults)
