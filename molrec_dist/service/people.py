"""Who may use a service, each known by a token."""

import hashlib
import hmac
import re
from collections.abc import Mapping
from typing import NamedTuple

from molrec_dist.errors import InputError
from molrec_dist.io.text import read_text
from molrec_dist.jobs import urls

SHORTEST_SAFE_TOKEN = 16
_LARGEST_FILE_BYTES = 2**20
_NAME = re.compile(r"[\w.@-]{1,40}")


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
        self._tokens = {_digest(token): person for token, person in by_token.items()}
        self._cookies = {_digest(cookie_for(token)): person for token, person in by_token.items()}

    def with_token(self, token: str) -> Person | None:
        return self._tokens.get(_digest(token))

    def with_cookie(self, cookie: str) -> Person | None:
        return self._cookies.get(_digest(cookie))


def read_tokens(path: str) -> dict[str, Person]:
    """Lines of `NAME TOKEN` or `NAME TOKEN admin`. No message quotes one: it could be a token."""
    text = read_text(urls.normalise(path), largest=_LARGEST_FILE_BYTES).content
    found: dict[str, Person] = {}
    for number, line in enumerate(text.split("\n"), 1):
        words = re.sub(r"(^|\s)#.*", "", line).split()
        if not words:
            continue
        if fault := _fault(words, found):
            raise InputError(f"{path}, line {number}: {fault}")
        found[words[1]] = Person(words[0], is_admin=bool(words[2:]))
    if not found:
        raise InputError(f"{path} names nobody. Give each person a line: NAME TOKEN.")
    return found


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
