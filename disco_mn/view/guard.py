"""Who may use the page, and with what rights it is served."""

import os
import re
import secrets
from typing import Any

from tornado.web import HTTPError, RequestHandler

from disco_mn.privileges import is_root

NOBODY = 65534
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Refusal(HTTPError):
    """An HTTP error whose words go to whoever asked, and not to the log."""

    def __init__(self, status: int, words: str) -> None:
        super().__init__(status)
        self.words = words


class Guarded(RequestHandler):
    """A request handler that answers only those who know the page's token.

    The token is the first part of every path. A cookie would also go to other local servers.
    """

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        host, origin = (self.request.headers.get(name) for name in ("Host", "Origin"))
        # Any port will do, as a tunnel may change it. Another name may be a site that points at us.
        if not _LOOPBACK.fullmatch(host or ""):
            raise Refusal(403, "the Host must be 127.0.0.1 or localhost")
        if origin not in (None, f"http://{host}"):
            raise Refusal(403, "only the page itself may ask")
        token = self.request.path.removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(token.encode(), self.settings["token"].encode()):
            raise Refusal(403, "the token is missing or wrong; open the address that view printed")

    def write_error(self, status_code: int, **kwargs: Any) -> None:
        error = kwargs["exc_info"][1] if "exc_info" in kwargs else None
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        words = error.words if isinstance(error, Refusal) else self._reason
        self.finish(words.encode(errors="backslashreplace"))


def give_up_root() -> None:
    """Become the user who called sudo, or else nobody."""
    if is_root():
        given = (os.environ.get(name, "") for name in ("SUDO_UID", "SUDO_GID"))
        uid, gid = (int(text) if text.isdecimal() and int(text) else NOBODY for text in given)
        os.setgroups([])
        os.setgid(gid)
        os.setuid(uid)
