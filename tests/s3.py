"""A local S3 that counts what it sends, and can drop and refuse requests."""

import contextlib
import random
import re
import threading

from tests.extras import require_module

FAULTS = (("500 Internal Server Error", "InternalError"), ("503 Slow Down", "SlowDown"))


@contextlib.contextmanager
def local_s3():
    moto, serving = require_module("moto.server"), require_module("werkzeug.serving")
    store, chance = moto.DomainDispatcherApplication(moto.create_backend_app), random.Random(0)

    def app(environ, respond):
        if app.loses_deletions and environ["QUERY_STRING"].startswith("delete"):
            # As S3 answers a request for many keys: with 200, and an error for each.
            keys = re.findall(
                b"<Key>.*?</Key>", environ["wsgi.input"].read(int(environ["CONTENT_LENGTH"]))
            )
            respond("200 OK", [("Content-Type", "application/xml")])
            errors = (b"<Error>%b<Code>InternalError</Code></Error>" % key for key in keys)
            return [b"<DeleteResult>%b</DeleteResult>" % b"".join(errors)]
        if chance.random() >= app.fault_rate:
            body = b"".join(store(environ, respond))
            is_input = environ["REQUEST_METHOD"] == "GET" and "/inputs/" in environ["PATH_INFO"]
            app.input_bytes += len(body) * is_input
            return [body]
        status, code = chance.choice(FAULTS)
        app.faults += 1
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        respond(status, [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>injected</Message></Error>".encode()]

    app.fault_rate = app.faults = app.input_bytes = app.loses_deletions = 0
    server = serving.make_server("127.0.0.1", 0, app, threaded=True)
    (thread := threading.Thread(target=server.serve_forever)).start()
    app.env = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        "AWS_ACCESS_KEY_ID": "dummy-id",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    try:
        yield app
    finally:
        server.shutdown()
        thread.join()
