"""Streams an uploaded file to disk, and leaves nothing of one that breaks off."""

from contextlib import suppress
from typing import BinaryIO

from dashboard.app.server_client import ServerClient
from dashboard.library import upload, words
from dashboard.library.desk import check_room, desk_of
from dashboard.routes import Streamed, limit_body
from ingest.errors import InputError

_UPLOAD_S = 6 * 3600.0


class Receive(Streamed):
    """The body is the file itself, and `?name=` its name."""

    def initialize(self, link: ServerClient) -> None:
        self._desk = desk_of(link)
        self._partial: tuple[upload.Upload, BinaryIO] | None = None

    def prepare(self) -> None:
        length, limit = self.request.headers.get("Content-Length", ""), words.size(upload.MAX_BYTES)
        if self.request.method != "POST":
            return self.refuse(405, "this address takes POST: use the Recordings page", {"Allow": "POST"})
        if not length.isdecimal():
            return self.refuse(411, "the upload does not say how long it is: send Content-Length")
        if (size_bytes := float(length)) > upload.MAX_BYTES:
            return self.refuse(413, f"the file is over {limit}: use kinelive analyze")
        if not size_bytes:
            return self.refuse(400, "the file is empty: choose another")
        try:
            new = upload.Upload(self._desk, self.get_query_argument("name", "")[-255:] or "upload")
            self._partial = new, new.path.open("wb")
            check_room(new.path, size_bytes)
        except (InputError, OSError) as error:
            return self._fail(error)
        limit_body(self.request.connection, upload.MAX_BYTES, _UPLOAD_S)
        return None

    def data_received(self, chunk: bytes) -> None:
        if self._partial is not None:
            try:
                self._partial[1].write(chunk)  # 64 kB at most, into the system's cache
            except OSError as error:
                self._fail(error)

    def post(self) -> None:
        if self._partial is not None:
            new, file = self._partial
            try:
                file.close()
            except OSError as error:
                return self._fail(error)
            self._partial = None
            new.received()
            self.describe(202, {})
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
        if self._partial is not None:
            (new, file), self._partial = self._partial, None
            with suppress(OSError):
                file.close()
            new.discard()
