"""Which of a service's waiting jobs goes next."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator

from molrec_dist.service.messages import JobRecord


def in_turn(
    waiting: Iterable[JobRecord], active: Iterable[JobRecord], *, most: float
) -> Iterator[JobRecord]:
    """Those that may start, until `most` are active. Whoever has the fewest goes first.

    Priority orders a person's own jobs. Someone with none active gets one even past `most`, since
    the jobs that fill every place could run for days.
    """
    counts = Counter(record.owner for record in active)
    lines: dict[str | None, deque[JobRecord]] = {}
    for record in sorted(waiting, key=lambda each: (-each.request.priority, each.submitted)):
        lines.setdefault(record.owner, deque()).append(record)
    while lines:
        owner = min(lines, key=lambda each: (counts[each], lines[each][0].submitted))
        is_shut_out = counts.total() > 0 and not counts[owner]
        if counts.total() >= most and not is_shut_out:
            return
        counts[owner] += 1
        yield lines[owner].popleft()
        if not lines[owner]:
            del lines[owner]
