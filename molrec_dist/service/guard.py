"""Refuses a request with no token, or too large a body, before any of it is read."""

import hashlib
import hmac

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from molrec_dist.service import page
from molrec_dist.service.messages import API, LARGEST_REQUEST_BYTES

COOKIE = "molrec"
_OPEN = {("GET", "/health"), ("POST", "/login")}


def cookie_for(token: str) -> str:
    """Not the token itself: browsers send a cookie to every port of the host."""
    return hmac.new(token.encode(), b"read only", hashlib.sha256).hexdigest()


def matches(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(), wanted.encode())


class Guard:
    def __init__(self, app: ASGIApp, *, token: str, largest_upload_bytes: int) -> None:
        self._app, self._token, self._largest_upload = app, token, largest_upload_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request, received = Request(scope), 0
        is_upload = request.method == "PUT" and scope["path"].startswith(f"{API}/uploads/")
        limit = self._largest_upload if is_upload else LARGEST_REQUEST_BYTES
        too_large = (
            f"The request is over {limit:,} bytes, the limit. Put large input inside a root."
        )

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise HTTPException(413, too_large)
            return message

        handler: ASGIApp = self._app
        if not self._is_allowed(request):
            handler = _refusal(scope["path"])
        elif int(request.headers.get("content-length", 0)) > limit:
            handler = JSONResponse({"detail": too_large}, 413)
        await handler(scope, counting, send)

    def _is_allowed(self, request: Request) -> bool:
        """A cookie only reads, so no other site can make a browser change anything."""
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        has_cookie = matches(request.cookies.get(COOKIE, ""), cookie_for(self._token))
        return (
            (request.method, request.scope["path"]) in _OPEN
            or (scheme.lower() == "bearer" and matches(given, self._token))
            or (request.method == "GET" and has_cookie)
        )


def _refusal(path: str) -> Response:
    challenge = {"WWW-Authenticate": "Bearer"}
    if path == "/":
        return HTMLResponse(page.render(None), 401, challenge | page.HEADERS)
    detail = "The token is missing or wrong. Set MOLREC_TOKEN to the service's."
    return JSONResponse({"detail": detail}, 401, challenge)
