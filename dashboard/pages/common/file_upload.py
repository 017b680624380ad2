"""The base of the routes that take a file. `sending.js` is their other end."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from dashboard.api.handlers import StreamingHandler, limit_body
from dashboard.pages.common.job_queue import check_room
from dashboard.pages.common.render import file_size
from ingest.errors import InputError

MAX_BYTES = 2 * 10**9
_UPLOAD_S = 6 * 3600.0


class FileUploadHandler(StreamingHandler):
    """Stores the request's body as the file `?name=`, and leaves nothing of one that breaks off."""

    unfinished = False
    _file: BinaryIO | None = None

    def check(self) -> None:
        """Raise `InputError` if the rest of the query is no good."""

    def destination(self, name: str) -> Path:
        """Where to write it. `received` or `dropped` follows."""
        raise NotImplementedError

    def received(self, sha256: str) -> None:
        raise NotImplementedError

    def dropped(self) -> None:
        raise NotImplementedError

    def prepare(self) -> None:
        length, limit = self.request.headers.get("Content-Length", ""), file_size(MAX_BYTES)
        if self.request.method != "POST":
            return self.refuse(405, "this address takes POST: use the Recordings page", {"Allow": "POST"})
        if not length.isdecimal():
            return self.refuse(411, "the upload does not say how long it is: send Content-Length")
        if (size_bytes := float(length)) > MAX_BYTES:
            return self.refuse(413, f"the file is over {limit}: use kinelive analyze")
        if not size_bytes:
            return self.refuse(400, "the file is empty: choose another")
        try:
            self.check()
        except InputError as error:
            return self.refuse(400, str(error))
        try:
            path = self.destination(self.get_query_argument("name", "")[-255:] or "upload")
            self.unfinished, self._hash = True, hashlib.sha256()
            self._file = path.open("wb")
            check_room(path, size_bytes)
        except (InputError, OSError) as error:
            return self._fail(error)
        limit_body(self.request.connection, MAX_BYTES, _UPLOAD_S)
        return None

    def data_received(self, chunk: bytes) -> None:
        if self._file is not None:
            try:
                self._file.write(chunk)  # 64 kB at most, into the system's cache
                self._hash.update(chunk)
            except OSError as error:
                self._fail(error)

    def post(self) -> None:
        if self._file is not None:
            try:
                self._file.close()
                self.received(self._hash.hexdigest())
            except (InputError, OSError) as error:
                return self._fail(error)
            self._file, self.unfinished = None, False
            self.reply(202, {})
        return None

    head = get = put = patch = delete = options = post

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self._drop()

    def _fail(self, error: Exception) -> None:
        self._drop()
        cause = getattr(error, "strerror", None)
        self.refuse(507, f"the file cannot be stored ({cause})" if cause else str(error))

    def _drop(self) -> None:
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
        if self.unfinished:
            self.dropped()
        self._file, self.unfinished = None, False
