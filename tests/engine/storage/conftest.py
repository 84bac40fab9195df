"""An HTTP host and an S3 service on 127.0.0.1. A test may answer any request in their place."""

import http.server
import threading
import time
from functools import partial

import botocore.retries.standard
import pytest

from gridii.engine.storage import remote
from tests.engine.storage.mock_s3 import serving_s3
from tests.support import pack_cube


class Handler(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append((self.path, self.headers.get("Authorization")))
        fault = self.server.fault if "mean/c" in self.path or ".zip" in self.path or self.server.down else None
        if answer := self.server.answer(self):
            self.reply(*answer)
        elif fault == "stall":
            time.sleep(1.5)
        elif fault in ("cut", "garbage"):
            self.reply(200, b"PK12", {"Content-Length": "900"} if fault == "cut" else {})
        elif fault:
            self.send_error(fault)
        else:
            super().do_GET()

    def reply(self, status, body=b"", headers=()):
        self.send_response(status)
        for name, value in ({"Content-Length": str(len(body))} | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(store, monkeypatch):
    """Serves cube.zarr and cube.zip. ``answer(request)`` may give (status, body, headers)."""
    monkeypatch.setattr(remote, "_BACKOFF_SECONDS", 0.001)
    pack_cube(store, store.parent / "cube.zip")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=store.parent)) as server:
        server.requests, server.fault, server.down, server.answer = [], None, False, lambda request: None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def s3(monkeypatch):
    monkeypatch.setattr(botocore.retries.standard.ExponentialBackoff, "delay_amount", lambda *_: 0.001)
    with serving_s3() as service:
        monkeypatch.setenv("AWS_ENDPOINT_URL", service.url)
        yield service
