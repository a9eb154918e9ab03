"""An S3 server on loopback, which counts its requests and fails when it is told to."""

import logging
import os
import threading
import uuid
from contextlib import contextmanager
from wsgiref.util import request_uri

import s3fs
from fsspec.implementations.cached import SimpleCacheFileSystem
from moto.s3.models import s3_backends
from moto.server import create_backend_app
from werkzeug.serving import make_server

from jaxecg.io.storage import remote

KEY = "right"


class Server:
    def __init__(self):
        self._app, self.bucket = create_backend_app("s3"), f"b{uuid.uuid4().hex}"
        self.backend = s3_backends["123456789012"]["aws"]
        self.backend.create_bucket(self.bucket, "us-east-1")
        #: The method, the address and the bytes sent.
        self.requests = []
        #: How many more requests fail, for addresses that hold each text.
        self.failures = {}

    def put(self, name, content):
        self.backend.put_object(self.bucket, name, content)
        return f"s3://{self.bucket}/{name}"

    def upload(self, folder, prefix):
        for path in folder.rglob("*"):
            if path.is_file():
                self.put(f"{prefix}/{path.relative_to(folder)}", path.read_bytes())
        return f"s3://{self.bucket}/{prefix}"

    def __call__(self, request, respond):
        address = request_uri(request)
        if f"Credential={KEY}/" not in request.get("HTTP_AUTHORIZATION", ""):
            return _error(request, respond, "403 Forbidden", "InvalidAccessKeyId")
        for text, left in self.failures.items():
            if left and text in address:
                self.failures[text] -= 1
                return _error(request, respond, "500 Internal Server Error", "InternalError")
        body = b"".join(self._app(request, respond))
        self.requests.append((request["REQUEST_METHOD"], address, len(body)))
        return [body]


def _error(request, respond, status, code):
    respond(status, [("Content-Type", "application/xml")])
    # A client would take a body after HEAD for a broken response.
    if request["REQUEST_METHOD"] == "HEAD":
        return []
    return [f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()]


@contextmanager
def serving(monkeypatch):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = Server()
    http = make_server("127.0.0.1", 0, server, threaded=True)
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    # Nothing may be asked of any other host, not even for credentials.
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{http.server_port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": "secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("fsspec.config.conf", {})
    monkeypatch.setattr(remote, "PAUSES_S", (0,) * len(remote.PAUSES_S))
    s3fs.S3FileSystem.clear_instance_cache()
    threading.Thread(target=http.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield server
    finally:
        http.shutdown()
        SimpleCacheFileSystem.clear_instance_cache()
        s3fs.S3FileSystem.clear_instance_cache()
