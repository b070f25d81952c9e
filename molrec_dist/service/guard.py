"""Refuses a request with no token, or too large a body, before any of it is read."""

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from molrec_dist.service import page
from molrec_dist.service.messages import API, LARGEST_REQUEST_BYTES
from molrec_dist.service.people import People, Person

COOKIE = "molrec"
_OPEN = {("GET", "/health"), ("POST", "/login")}
# Clients wait this out, as they would a restart. An editor may empty the file while it saves it.
_NO_TOKENS = JSONResponse({"detail": "The service cannot read its tokens. Its log says why."}, 503)


def person_of(request: Request) -> Person:
    return request.state.person


class Guard:
    def __init__(self, app: ASGIApp, *, people: People, largest_upload_bytes: int) -> None:
        self._app, self._people, self._largest_upload = app, people, largest_upload_bytes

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
        if self._people.is_stale and scope["path"] != "/health":
            await run_in_threadpool(self._people.refresh)
        request.state.person = person = self._identify(request)
        if person is None and (request.method, scope["path"]) not in _OPEN:
            handler = _NO_TOKENS if self._people.names_nobody else _refusal(scope["path"])
        elif int(request.headers.get("content-length", 0)) > limit:
            handler = JSONResponse({"detail": too_large}, 413)
        await handler(scope, counting, send)

    def _identify(self, request: Request) -> Person | None:
        """A cookie only reads, so no other site can make a browser change anything."""
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        person = self._people.with_token(given) if scheme.lower() == "bearer" else None
        if person is None and request.method == "GET":
            return self._people.with_cookie(request.cookies.get(COOKIE, ""))
        return person


def _refusal(path: str) -> Response:
    challenge = {"WWW-Authenticate": "Bearer"}
    if path == "/":
        return HTMLResponse(page.render(None), 401, challenge | page.HEADERS)
    detail = "The token is missing or wrong. Set MOLREC_TOKEN to the service's."
    return JSONResponse({"detail": detail}, 401, challenge)
