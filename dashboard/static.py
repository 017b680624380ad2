"""Serves the pages' styles and scripts."""

from tornado.web import StaticFileHandler


class Assets(StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        # Left to guess, a browser would keep an earlier release's files for days.
        self.set_header("Cache-Control", "no-cache")
