"""Keeps other sites out. The server holds a key, and any page can send requests to loopback."""

from typing import Final

from aiohttp import web
from aiohttp.typedefs import Handler

_POLICY: Final = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
)
_HEADERS: Final = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


@web.middleware
async def only_our_page(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Host defeats DNS rebinding. Origin may be absent only from a plain read, as on navigation."""
    host = request.headers.get("Host", "").lower()
    if host not in _own_hosts(request):
        raise web.HTTPForbidden(text="Open the dashboard at the address that it printed.")
    origin = request.headers.get("Origin")
    plain_read = request.method in ("GET", "HEAD") and "Upgrade" not in request.headers
    if origin != f"http://{host}" and not (origin is None and plain_read):
        raise web.HTTPForbidden(text="Only the dashboard's own page may send this request.")
    return await handler(request)


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def _own_hosts(request: web.Request) -> list[str]:
    _, port = request.get_extra_info("sockname", ("", 0))
    suffix = "" if port == 80 else f":{port}"
    return [f"127.0.0.1{suffix}", f"localhost{suffix}"]
