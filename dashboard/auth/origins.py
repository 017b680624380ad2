"""Cross-origin checks and headers, so that another site's page cannot use a visitor's browser against us."""

from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.web import OutputTransform

from ingest.transport.access import LOOPBACK

_HEADERS = {
    "X-Frame-Options": "SAMEORIGIN",
    "Cross-Origin-Resource-Policy": "same-origin",  # over plain HTTP, browsers send no Sec-Fetch-Site
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
}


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
    """Tells the browser that no other site may frame, embed or read a reply."""

    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        for name in [name for name in headers if name.startswith("Access-Control-")]:  # Bokeh sends some
            del headers[name]
        headers.update(_HEADERS)
        headers.add("Content-Security-Policy", "frame-ancestors 'self'")
        return status_code, headers, chunk
