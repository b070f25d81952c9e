"""Requests to a service, with its token, its errors in our terms, and patience for a restart."""

import contextlib
import os
import ssl
import time
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit

import httpx

from molrec_dist.errors import InputError, MolrecError
from molrec_dist.service.messages import API

T = TypeVar("T")

_RESTART_SECONDS = 600.0
_ANSWER_SECONDS = 120.0
_GATEWAY_FAULTS = (502, 503, 504)


class NotFound(InputError):
    pass


def token_from_environment() -> str:
    token = os.environ.get("MOLREC_TOKEN", "").strip()
    if not token or not (token.isascii() and token.isprintable()):
        raise InputError(
            "MOLREC_TOKEN must hold the service's token, in ASCII. A new service can use: "
            'export MOLREC_TOKEN=$(python -c "import secrets; print(secrets.token_urlsafe())")'
        )
    return token


class Connection:
    """Every route is idempotent, so any request may be repeated."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if (
            parts.scheme not in ("http", "https")
            or not parts.hostname
            or parts.username
            or parts.query
        ):
            raise InputError(
                "A service's URL is like https://HOST:PORT. Its token goes in MOLREC_TOKEN."
            )
        self.url, self._token = url.rstrip("/"), token_from_environment()
        authority = os.environ.get("MOLREC_CA_FILE")
        try:
            self._trust = ssl.create_default_context(cafile=authority) if authority else True
        except OSError as error:
            raise InputError(f"MOLREC_CA_FILE, {authority}, cannot be used: {error}.") from None
        self._is_local = parts.hostname in ("localhost", "127.0.0.1", "::1")
        self._http: httpx.Client | None = None
        # A service that has never answered is not waited for.
        self._patience = 0.0

    def close(self) -> None:
        """A lazy result may still be read afterwards. It then keeps no connection open."""
        if self._http is not None:
            self._http.close()
        self._http = self._client(keep=0)

    def _client(self, keep: int) -> httpx.Client:
        return httpx.Client(
            base_url=self.url + API,
            headers={"Authorization": f"Bearer {self._token}"},
            verify=self._trust,
            timeout=httpx.Timeout(_ANSWER_SECONDS, connect=10),
            limits=httpx.Limits(max_keepalive_connections=keep),
            trust_env=not self._is_local,
        )

    def get(self, route: str) -> Any:
        return self.send(lambda http: http.get(route)).json()

    def post(self, route: str, body: Any = None) -> Any:
        return self.send(lambda http: http.post(route, json=body)).json()

    def send(self, request: Callable[[httpx.Client], httpx.Response]) -> httpx.Response:
        deadline, pause = time.monotonic() + self._patience, 0.1
        self._http = self._http or self._client(keep=8)
        while True:
            try:
                response = request(self._http)
                if response.status_code not in _GATEWAY_FAULTS:
                    return self._checked(response)
                cause = f"HTTP {response.status_code}"
            except httpx.TransportError as error:
                cause = str(error) or type(error).__name__
            if not self._patience:
                raise InputError(
                    f"No molrec service answers at {self.url} ({cause}). Check the URL, and for a "
                    "certificate of your own set MOLREC_CA_FILE."
                )
            if time.monotonic() > deadline:
                raise MolrecError(
                    f"{self.url} has stopped answering ({cause}). Its jobs go on when it is back."
                )
            time.sleep(pause := min(2 * pause, 5))

    def _checked(self, response: httpx.Response) -> httpx.Response:
        if response.is_success:
            self._patience = _RESTART_SECONDS
            return response
        code, detail = response.status_code, f"{self.url} answers with HTTP {response.status_code}."
        with contextlib.suppress(ValueError, KeyError, TypeError):
            detail = str(response.json()["detail"])
        raise (
            NotFound if code == 404 else MolrecError if code == 429 or code >= 500 else InputError
        )(detail)
