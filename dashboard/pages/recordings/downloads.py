"""Downloads of recordings, reports, exports and comparisons."""

from functools import partial
from pathlib import Path
from typing import Any

from dashboard.pages.common.download import DownloadHandler
from ingest.errors import InputError
from recordings import jobs
from recordings.export.tables import FORMATS
from recordings.storage.format import SUFFIX
from recordings.storage.names import file_name
from studies.jobs import Compare, Report

MAX_COMPARED = 60


class _RecordingHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        path, name = await self.find(parts[0])
        await self.send(Path(path), file_name(name.removesuffix(SUFFIX)) + SUFFIX, save=True)


class _ReportHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        (path, name), save = await self.find(parts[0]), bool(parts[1])
        label, saved_as = f"The report of “{name}”", f"{file_name(name)}-report.html"
        await self.make(label, lambda out: Report(out, path), saved_as, save=save)


class _ExportHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        (path, name), (table, format) = await self.find(parts[0]), parts[1:]
        label, saved_as = f"{table}.{format} of “{name}”", f"{file_name(name)}-{table}.{format}"
        await self.make(label, lambda out: jobs.Export(out, path, table, format), saved_as, save=True)


class _SummaryHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        (path, name), person = await self.find(parts[0]), self.get_query_argument("person", "", strip=False)
        splits, units = (
            self.get_query_argument("splits", "distance"),
            self.get_query_argument("units", "km/h"),
        )
        label, saved_as = f"The summary of {person[:100]}", f"{file_name(f'{name} {person}')}-summary.html"
        save = bool(self.get_query_argument("download", ""))
        job = partial(jobs.Summarise, source=path, person=person, splits=splits, units=units, nav=not save)
        await self.make(label, job, saved_as, save=save)


class _FitHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        (path, name), person = await self.find(parts[0]), self.get_query_argument("person", "", strip=False)
        label, saved_as = f"The FIT file of {person[:100]}", f"{file_name(f'{name} {person}')}.fit"
        await self.make(label, lambda out: jobs.ExportFit(out, path, person), saved_as, save=True)


class _ComparisonHandler(DownloadHandler):
    async def answer(self, *parts: Any) -> None:
        if not 0 < len(ids := dict.fromkeys(self.get_query_arguments("id", strip=False))) <= MAX_COMPARED:
            raise InputError(f"choose 1 to {MAX_COMPARED} recordings to compare")
        paths, save = tuple([(await self.find(each))[0] for each in ids]), bool(parts[0])
        await self.make("The comparison", lambda out: Compare(out, paths), "comparison.html", save=save)


ROUTES = [
    (r"/recordings/compare(\.html)?", _ComparisonHandler),
    (rf"/recordings/([^/]+)/recording\{SUFFIX}", _RecordingHandler),
    (r"/recordings/([^/]+)/report(\.html)?", _ReportHandler),
    (r"/recordings/([^/]+)/summary", _SummaryHandler),
    (r"/recordings/([^/]+)/fit", _FitHandler),
    (rf"/recordings/([^/]+)/(\w+)\.({'|'.join(FORMATS)})", _ExportHandler),
]
