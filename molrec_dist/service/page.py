"""The web page that lists the jobs. It has no scripts, and refreshes itself."""

import functools
import time
from collections.abc import Sequence
from importlib import resources

import jinja2

from molrec_dist.report.write import REPORTS
from molrec_dist.service import wording
from molrec_dist.service.messages import API, JobRecord, Workers
from molrec_dist.wording import plural

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_ENDED_SHOWN = 200


@functools.cache
def _layout() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["utc"] = lambda seconds: time.strftime(
        "%Y-%m-%d %H:%M", time.gmtime(seconds)
    )
    for each in (wording.duration, wording.describe_worker, wording.describe_workers, plural):
        environment.filters[each.__name__] = each
    return environment.from_string(
        resources.files("molrec_dist.service").joinpath("page.html").read_text("utf-8")
    )


def render(records: Sequence[JobRecord] | None, cluster: Workers | None = None) -> str:
    """With no `records`, the form that asks for the token."""
    newest = list(reversed(records or []))
    ended = [each for each in newest if each.status().has_ended]
    shown = [each for each in newest if not each.status().has_ended] + ended[:_ENDED_SHOWN]
    older = max(0, len(ended) - _ENDED_SHOWN)
    return _layout().render(
        jobs=None if records is None else shown,
        older=older,
        cluster=cluster,
        api=API,
        reports=REPORTS,
    )
