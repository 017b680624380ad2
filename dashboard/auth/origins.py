"""Cross-origin checks and headers: no other site can use a visitor's browser, and our pages reach none."""

import secrets

from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.web import OutputTransform

from ingest.transport.access import LOOPBACK

_HEADERS = {
    "X-Frame-Options": "SAMEORIGIN",
    "Cross-Origin-Resource-Policy": "same-origin",  # over plain HTTP, browsers send no Sec-Fetch-Site
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}
_POLICY = "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'self'"
# Panel loads a component's script from a blob, and Bokeh and the charts set styles inline.
_PAGE_POLICY = (
    "{}; script-src 'self' blob: 'nonce-{}'; connect-src 'self' blob:; "
    "style-src 'self' 'unsafe-inline'; img-src 'self' data:; font-src 'self'"
)
_TRUSTED_FROM, _TRUSTED_TO = b"<!-- trusted scripts -->", b"<!-- end of trusted scripts -->"


def is_foreign_host(request: HTTPServerRequest) -> bool:
    """A site can point its own name at 127.0.0.1, and would then be allowed to read our replies."""
    return request.host_name not in ("localhost", LOOPBACK)


def is_foreign_page(request: HTTPServerRequest) -> bool:
    """Whether a page that is not ours sent this. Another port of the same host is not ours either."""
    headers, host = request.headers, request.host.lower()
    own = {f"{scheme}://{host}" for scheme in (request.protocol, "https")}  # a proxy may have ended the TLS
    if "Origin" in headers and headers["Origin"].lower() not in own:
        return True
    followed_link = request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
    return headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none") and not followed_link


class SecurityHeaders(OutputTransform):
    """Tells the browser that no other site may frame, embed or read a reply, and what the reply may load.

    An inline script runs only between the two comments that a template puts around its own.
    """

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        for name in [name for name in headers if name.startswith("Access-Control-")]:  # Bokeh sends some
            del headers[name]
        headers.update(_HEADERS)
        if own := headers.get("Content-Security-Policy"):  # a download's, which allows it no script
            policy = f"{_POLICY}; {own}"
        elif finishing and headers.get("Content-Type", "").startswith("text/html"):
            policy = _PAGE_POLICY.format(_POLICY, nonce := secrets.token_urlsafe(16))
            if _TRUSTED_FROM in chunk:
                headers["Content-Length"] = str(len(chunk := _with_nonce(chunk, nonce)))
        else:
            policy = _POLICY
        headers["Content-Security-Policy"] = policy
        return status_code, headers, chunk


def _with_nonce(page: bytes, nonce: str) -> bytes:
    before, _, rest = page.rpartition(_TRUSTED_FROM)
    scripts, _, after = rest.partition(_TRUSTED_TO)
    return before + scripts.replace(b"<script", f'<script nonce="{nonce}"'.encode()) + after
