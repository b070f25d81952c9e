"""Who may use a service, each known by a token."""

import hashlib
import hmac
import logging
import re
import threading
import time
from collections.abc import Mapping
from typing import NamedTuple

from molrec_dist.errors import InputError
from molrec_dist.io.text import read_text
from molrec_dist.jobs import urls

SHORTEST_SAFE_TOKEN = 16
_LARGEST_FILE_BYTES = 2**20
_NAME = re.compile(r"[\w.@-]{1,40}")
# How long a token may still work after its line has gone.
_FRESH_SECONDS = 1.0
_FAULTS_SHOWN = 3

log = logging.getLogger("molrec")


class Person(NamedTuple):
    name: str | None
    is_admin: bool = False

    def may_change(self, owner: str | None) -> bool:
        return self.is_admin or owner == self.name


# Whoever has the one token of a service that names nobody.
EVERYONE = Person(None, is_admin=True)


def cookie_for(token: str) -> str:
    """Not the token itself: browsers send a cookie to every port of the host."""
    return hmac.new(token.encode(), b"read only", hashlib.sha256).hexdigest()


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.encode()).digest()


class People:
    """Secrets are looked up by their digests, so the time that takes says nothing of them."""

    def __init__(self, by_token: Mapping[str, Person]) -> None:
        self._admit(by_token)

    def _admit(self, by_token: Mapping[str, Person]) -> None:
        self._tokens = {_digest(token): person for token, person in by_token.items()}
        self._cookies = {_digest(cookie_for(token)): person for token, person in by_token.items()}

    @property
    def is_stale(self) -> bool:
        """Whether `refresh`, which may be slow, is due."""
        return False

    @property
    def names_nobody(self) -> bool:
        return not self._tokens

    def refresh(self) -> None:
        """Tokens that were given at the start do not change."""

    def with_token(self, token: str) -> Person | None:
        return self._tokens.get(_digest(token))

    def with_cookie(self, cookie: str) -> Person | None:
        return self._cookies.get(_digest(cookie))


class PeopleInFile(People):
    """Whom a file names now.

    At the start, any fault is refused. Later, a faulty line is left out and the rest apply: keeping
    the old list would let a slip in one line undo the removal of another.
    """

    def __init__(self, path: str) -> None:
        super().__init__(read_tokens(path))
        self._path, self._read_at = urls.normalise(path), time.monotonic()
        self._faults: list[str] = []
        self._lock = threading.Lock()

    @property
    def is_stale(self) -> bool:
        return time.monotonic() - self._read_at >= _FRESH_SECONDS

    def refresh(self) -> None:
        with self._lock:
            if not self.is_stale:
                return
            try:
                found, faults = _read_lines(self._path)
            except (InputError, OSError) as error:
                found, faults = {}, [str(error)]
            if faults and faults != self._faults:
                outcome = "The other lines apply." if found else "Nobody is let in meanwhile."
                log.warning("%s %s", " ".join(faults[:_FAULTS_SHOWN]), outcome)
            self._admit(found)
            self._faults, self._read_at = faults, time.monotonic()


def read_tokens(path: str) -> dict[str, Person]:
    """Lines of `NAME TOKEN` or `NAME TOKEN admin`."""
    found, faults = _read_lines(path)
    if faults:
        raise InputError(faults[0])
    return found


def _read_lines(path: str) -> tuple[dict[str, Person], list[str]]:
    """The good lines, and the faults. No fault quotes its line, which could hold a token."""
    text = read_text(urls.normalise(path), largest=_LARGEST_FILE_BYTES).content
    found: dict[str, Person] = {}
    faults = []
    for number, line in enumerate(text.split("\n"), 1):
        words = re.sub(r"(^|\s)#.*", "", line).split()
        if not words:
            continue
        if fault := _fault(words, found):
            faults.append(f"{path}, line {number}: {fault}")
        else:
            found[words[1]] = Person(words[0], is_admin=bool(words[2:]))
    if not found:
        faults.append(f"{path} names nobody. Give each person a line: NAME TOKEN.")
    return found, faults


def _fault(words: list[str], earlier: Mapping[str, Person]) -> str | None:
    if len(words) < 2 or [word.lower() for word in words[2:]] not in ([], ["admin"]):
        return "write NAME TOKEN, or NAME TOKEN admin, with no space in either."
    name, token = words[:2]
    if not _NAME.fullmatch(name):
        return "a name has up to 40 letters, digits or any of . _ - @, and comes first."
    if len(token) < SHORTEST_SAFE_TOKEN or not (token.isascii() and token.isprintable()):
        return f"a token has {SHORTEST_SAFE_TOKEN} or more ASCII characters, and follows the name."
    if token[0] in "\"'":
        return "write the token without quotes."
    if token in earlier:
        return "an earlier line has the same token. Give each person another."
    return None
