"""Who may see the rig and who may move it.

A page of another site can make the operator's browser send requests here. The Host check stops
it from doing so under a name of its own (DNS rebinding), and the Origin check under ours.
"""

import hmac
import socket
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from titod.web.options import Options, ip_address, is_loopback

SIGN_IN = "/sign-in"
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Server": "titod",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
CHALLENGE = {"WWW-Authenticate": 'Bearer realm="titod"'}


def refusal(status: int, message: str) -> web.Response:
    """In the form of the daemon's own refusals."""
    headers = CHALLENGE if status == 401 else None
    return web.json_response({"ok": False, "message": message}, status=status, headers=headers)


async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


class Gate:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._on_loopback = is_loopback(options.host)
        self._names = {options.host.lower(), *options.allowed_hosts}
        if not self._on_loopback:
            own = socket.gethostname().lower()
            self._names |= {own, f"{own}.local"}
        # The cookie is not the token, and its name differs from rig to rig, because a browser
        # shares cookies between the ports of one host.
        key = (options.token or "").encode()
        self._cookie = "titod-" + hmac.digest(key, b"name", "sha256").hex()[:8]
        self._session = hmac.digest(key, b"session", "sha256").hex()

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if not self._knows_host(request.headers.get("Host", "")):
            return refusal(403, "this host name is not known; add it to allowed_hosts in [web]")
        if _from_another_site(request):
            return refusal(403, "requests from other sites are refused")
        is_page = request.path in ("/", SIGN_IN) or request.path.startswith("/static/")
        if not is_page and not self.admits(request):
            return refusal(401, "sign in, or send the header Authorization: Bearer TOKEN")
        if self._options.read_only and request.method not in ("GET", "HEAD") and not is_page:
            return refusal(403, "this dashboard is read-only")
        return await handler(request)

    def admits(self, request: web.Request) -> bool:
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        return (
            self._options.token is None
            or (scheme.lower() == "bearer" and self.is_token(token))
            or _same(request.cookies.get(self._cookie, ""), self._session)
        )

    def is_token(self, text: str) -> bool:
        return self._options.token is not None and _same(text.strip(), self._options.token)

    def remember(self, response: web.StreamResponse) -> None:
        """Admit this browser until it is closed or the token changes."""
        secure = self._options.tls is not None
        response.set_cookie(
            self._cookie, self._session, httponly=True, samesite="Strict", secure=secure
        )

    def _knows_host(self, header: str) -> bool:
        try:
            name = (urlsplit(f"//{header}").hostname or "").rstrip(".")
        except ValueError:
            return False
        by_number = not self._on_loopback and ip_address(name) is not None
        return is_loopback(name) or by_number or name in self._names


def _from_another_site(request: web.Request) -> bool:
    headers = request.headers
    if (origin := headers.get("Origin")) is not None:
        host = headers["Host"].lower()
        return origin.lower() not in (f"http://{host}", f"https://{host}")
    follows_link = request.method == "GET" and request.path == "/"
    return not follows_link and headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")


def _same(given: str, secret: str) -> bool:
    return given.isascii() and hmac.compare_digest(given, secret)
