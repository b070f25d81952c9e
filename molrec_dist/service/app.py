"""The HTTP routes."""

import contextlib
import hashlib
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, get_args
from urllib.parse import parse_qs

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse, StreamingResponse
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Gauge, generate_latest

from molrec_dist.errors import InputError, MolrecError
from molrec_dist.io.export import replacing
from molrec_dist.jobs import layout, urls
from molrec_dist.jobs.copying import store_id_at
from molrec_dist.jobs.status import State
from molrec_dist.report import write_report
from molrec_dist.service import guard, page
from molrec_dist.service.messages import (
    API,
    JobRecord,
    JobRequest,
    ResumeRequest,
    ServiceInfo,
    Worker,
    Workers,
)
from molrec_dist.service.people import EVERYONE, People, Person, cookie_for
from molrec_dist.service.queue import Conflict, JobQueue, QueueFull, UnknownJob
from molrec_dist.service.workspace import Forbidden, check_relative
from molrec_dist.version import __version__

_STATUS_CODES = {
    Forbidden: 403,
    UnknownJob: 404,
    FileNotFoundError: 404,
    Conflict: 409,
    InputError: 422,
    QueueFull: 429,
    MolrecError: 500,
    OSError: 507,
}
_BYTES_A_PIECE = 2**20

Asker = Annotated[Person, Depends(guard.person_of)]


def build_app(queue: JobQueue, *, token: str | People, largest_upload_bytes: int) -> FastAPI:
    """`token` is the one that everyone shares, or each person's."""
    people = People({token: EVERYONE}) if isinstance(token, str) else token
    # The interactive pages load scripts from the internet, so only the schema is served.
    app = FastAPI(title="molrec-dist", version=__version__, docs_url=None, redoc_url=None)
    app.add_middleware(guard.Guard, people=people, largest_upload_bytes=largest_upload_bytes)
    for kind in (*_STATUS_CODES, RequestValidationError):
        app.add_exception_handler(kind, _explain)
    info = ServiceInfo(
        version=__version__,
        workspace=queue.workspace.url,
        roots=queue.workspace.roots,
        largest_upload_bytes=largest_upload_bytes,
        longest_queue=queue.longest,
    )
    # The guard checks the token. This puts it in the schema.
    declared = [Depends(HTTPBearer(auto_error=False))]
    for routes in (_job_routes(queue, info), _file_routes(queue)):
        app.include_router(routes, prefix=API, dependencies=declared)
    app.include_router(_watching_routes(queue, people))
    return app


def _explain(_: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        # Without the values, which FastAPI would echo, and which could hold a secret.
        faults = (f"{'.'.join(map(str, each['loc']))}: {each['msg']}." for each in error.errors())
        return JSONResponse({"detail": " ".join(faults)}, 422)
    code = next(code for kind, code in _STATUS_CODES.items() if isinstance(error, kind))
    text = f"The service's storage failed: {error}." if code == 507 else str(error)
    return JSONResponse({"detail": text}, code)


def _workers(queue: JobQueue) -> Workers:
    # An idle driver takes none.
    (cluster := queue.driver.cluster).take_census()
    found = cluster.workers() if cluster.is_connected else []
    return Workers(
        is_connected=cluster.is_connected,
        workers=[Worker(**each._asdict()) for each in found],
        waiting_for=cluster.waiting_for,
    )


def _job_routes(queue: JobQueue, described: ServiceInfo) -> APIRouter:
    routes = APIRouter()

    @routes.get("/info")
    def info(person: Asker) -> ServiceInfo:
        return described.model_copy(update={"user": person.name})

    @routes.get("/workers")
    def workers() -> Workers:
        return _workers(queue)

    @routes.post("/jobs", status_code=202)
    def submit(request: JobRequest, person: Asker) -> JobRecord:
        """Store a job, whose input is then read while `preparing`. The same job has one id."""
        return queue.submit(request, person)

    @routes.get("/jobs")
    def list_jobs() -> list[JobRecord]:
        return queue.records()

    @routes.get("/jobs/{id}")
    def job(id: str) -> JobRecord:
        return queue.record(id)

    @routes.delete("/jobs/{id}")
    def delete(id: str, person: Asker) -> list[str]:
        """Forget a job that has ended, and delete its result. Lists what else its folder holds."""
        return queue.delete(id, person)

    @routes.post("/jobs/{id}/cancel")
    def cancel(id: str, person: Asker) -> JobRecord:
        return queue.cancel(id, person)

    @routes.post("/jobs/{id}/resume")
    def resume(id: str, person: Asker, how: ResumeRequest | None = None) -> JobRecord:
        return queue.resume(id, how or ResumeRequest(), person)

    return routes


def _sizes(url: str) -> dict[str, int]:
    with contextlib.suppress(FileNotFoundError):
        return {name: info["size"] for name, info in urls.list_files(url).items()}
    return {}


def _checksum(url: str) -> bytes | None:
    fs, path = urls.filesystem(url)
    if not fs.isfile(path):
        return None
    with fs.open(path, "rb") as file:
        checksum = hashlib.sha256()
        while piece := file.read(_BYTES_A_PIECE):
            checksum.update(piece)
    return checksum.digest()


def _send(url: str, media_type: str) -> Response:
    fs, path = urls.filesystem(url)
    if not fs.isfile(path):
        raise FileNotFoundError("There is no such file.")

    def pieces() -> Iterator[bytes]:
        with fs.open(path, "rb") as file:
            yield from iter(lambda: file.read(_BYTES_A_PIECE), b"")

    return StreamingResponse(pieces(), media_type=media_type, headers=page.HEADERS)


def _file_routes(queue: JobQueue) -> APIRouter:
    routes, workspace, drawing = APIRouter(), queue.workspace, threading.Lock()
    reported: dict[str, str | None] = {}

    def readable(id: str, store_id: str | None) -> JobRecord:
        record = queue.record(id)
        if store_id not in (None, record.store_id):
            raise Conflict(f"Job {id} has started afresh meanwhile. Open its result again.")
        if store_id is None and record.state != "done":
            raise Conflict(f"Job {id} is {record.state}, so has no result yet.")
        return record

    def still_stored(id: str, store_id: str | None = None) -> JobRecord:
        if layout.read_attrs((record := readable(id, store_id)).request.out) is None:
            raise Conflict(f"The result {record.request.out} was removed. Submit the job again.")
        if store_id_at(record.request.out) != record.store_id:
            raise Conflict(f"The result {record.request.out} was overwritten by another job.")
        return record

    @routes.get("/uploads/{folder}")
    def uploaded(folder: str) -> dict[str, int]:
        """The size of each file that is there, so that an upload can be resumed."""
        return _sizes(workspace.path("uploads", folder))

    @routes.put("/uploads/{path:path}", status_code=204)
    async def upload(path: str, request: Request, person: Asker) -> None:
        """Store the body. A job then names it as the input `path`."""
        url = workspace.confine(workspace.path("uploads", path), relative_to="uploads")
        # It may be the input of someone else's job.
        if not person.is_admin and (stored := await run_in_threadpool(_checksum, url)):
            sent = hashlib.sha256()
            async for piece in request.stream():
                sent.update(piece)
            if sent.digest() != stored:
                raise Conflict(f"The upload {path} has other content. Choose another folder.")
            return
        with contextlib.ExitStack() as stack:
            file = await run_in_threadpool(
                stack.enter_context, replacing(url, overwrite=True, mode="wb")
            )
            async for piece in request.stream():
                await run_in_threadpool(file.write, piece)
            await run_in_threadpool(stack.close)

    @routes.get("/jobs/{id}/result")
    def result_files(id: str) -> dict[str, int]:
        return _sizes(still_stored(id).request.out)

    @routes.get("/jobs/{id}/result/{path:path}")
    def result_file(id: str, path: str, store_id: str | None = None) -> Response:
        """One object of the result's Zarr store. With the job's `store_id`, even if unfinished."""
        url = urls.join(readable(id, store_id).request.out, check_relative(path))
        try:
            return _send(workspace.confine(url, relative_to="results"), "application/octet-stream")
        except FileNotFoundError:
            # To Zarr, a missing chunk is one of fill values.
            still_stored(id, store_id)
            raise

    @routes.get("/jobs/{id}/report", response_class=HTMLResponse)
    def report(id: str) -> Response:
        record, url = still_stored(id), workspace.path("reports", f"{id}.html")
        with drawing:
            if reported.get(id) != record.store_id:
                workspace.check_links(record.request.out)
                write_report(record.request.out, url)
                reported[id] = record.store_id
        return _send(url, "text/html")

    return routes


def _watching_routes(queue: JobQueue, people: People) -> APIRouter:
    routes = APIRouter()

    @routes.get("/health")
    async def health(response: Response) -> dict[str, Any]:
        """Needs no token. A lost scheduler is waited for, so it is no reason to restart."""
        response.status_code = 200 if queue.is_healthy else 503
        return {"healthy": queue.is_healthy, "connected": queue.driver.cluster.is_connected}

    @routes.get("/metrics")
    def metrics() -> Response:
        """For Prometheus."""
        registry, records, cluster = CollectorRegistry(), queue.records(), queue.driver.cluster
        jobs = Gauge("molrec_jobs", "Jobs by state", ["state"], registry=registry)
        counts = Counter(record.state for record in records)
        for state in get_args(State):
            jobs.labels(state).set(counts[state])
        left = sum(r.shards_total - r.shards_done for r in records if not r.status().has_ended)
        for name, text, value in (
            ("shards_left", "Shards of unfinished jobs that are still to do", left),
            ("worker_threads", "Threads of the cluster's workers", cluster.threads()),
            ("scheduler_connected", "1 if the scheduler answers", cluster.is_connected),
        ):
            Gauge(f"molrec_{name}", text, registry=registry).set(value)
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @routes.get("/", include_in_schema=False)
    def jobs_page() -> Response:
        return HTMLResponse(page.render(queue.records(), _workers(queue)), headers=page.HEADERS)

    @routes.post("/login", include_in_schema=False)
    async def login(request: Request) -> Response:
        given = parse_qs((await request.body()).decode(errors="replace")).get("token", [""])[0]
        response = RedirectResponse("/", 303)
        if people.with_token(given):
            is_tls = request.url.scheme == "https"
            response.set_cookie(
                guard.COOKIE,
                cookie_for(given),
                httponly=True,
                samesite="strict",
                secure=is_tls,
            )
        return response

    return routes
