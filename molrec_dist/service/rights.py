"""What a person may change: her own jobs and their results, or as an admin, anyone's."""

from collections.abc import Iterable

from molrec_dist.jobs import layout
from molrec_dist.jobs.store import JobStore
from molrec_dist.service.messages import JobRecord
from molrec_dist.service.people import Person
from molrec_dist.service.workspace import Forbidden


def require_own_job(person: Person, record: JobRecord, verb: str) -> None:
    if not person.may_change(record.owner):
        raise Forbidden(f"Job {record.id} {_whose(record.owner)} may {verb} it.")


def require_own_output(person: Person, out: str, records: Iterable[JobRecord]) -> None:
    """No result of anyone else may be at `out`, around it or inside it."""
    if person.is_admin:
        return
    near = [each for each in records if overlap(each.request.out, out)]
    owners = {each.request.out: each.owner for each in near if has_its_store(each)}
    # Made without the service, or by a job that it no longer lists.
    if out not in owners and layout.find_owner(out) == "molrec":
        owners[out] = None
    for url, owner in owners.items():
        if not person.may_change(owner):
            raise Forbidden(
                f"The result {url} {_whose(owner)} may write there. Choose another output."
            )


def has_its_store(record: JobRecord) -> bool:
    """A job that was refused its output has no claim on what is there."""
    spec = JobStore(record.request.out).read_spec() if record.store_ids else None
    return spec is not None and spec.id in record.store_ids


def overlap(one: str, other: str) -> bool:
    """Of outputs, whose links are already resolved."""
    one, other = (url.replace("\\", "/") + "/" for url in (one, other))
    return one.startswith(other) or other.startswith(one)


def _whose(owner: str | None) -> str:
    if owner is None:
        return "has no known owner, so only an admin"
    return f"belongs to {owner}, so only {owner} or an admin"
