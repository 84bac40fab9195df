"""An S3 service on 127.0.0.1, whose answers a test may change."""

import threading
import uuid
from contextlib import contextmanager
from types import SimpleNamespace

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import make_server

MOTO = DomainDispatcherApplication(create_backend_app)


@contextmanager
def serving_s3(tls=None):
    """Give a service with its ``url``, a ``client`` and an empty ``bucket``. ``tls`` is a server's SSL context.

    ``before(request)`` may give (status, code) in place of the service, and ``after`` once it has done the work.
    """
    service = SimpleNamespace(bucket=f"cubes-{uuid.uuid4().hex}", before=lambda request: None, after=lambda _: None)
    one_at_a_time = threading.Lock()

    def application(environ, start):
        request = Request(environ)
        if not (error := service.before(request)):
            with one_at_a_time:
                response = Response.from_app(MOTO, environ, buffered=True)
            error = service.after(request)
        if error:
            response = Response(f"<Error><Code>{error[1]}</Code></Error>", error[0], content_type="application/xml")
        return response(environ, start)

    with make_server("127.0.0.1", 0, application, threaded=True, ssl_context=tls) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        service.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.port}"
        service.client = boto3.client("s3", endpoint_url=service.url)
        service.client.create_bucket(Bucket=service.bucket)
        service.put = lambda key, body, **more: service.client.put_object(
            Bucket=service.bucket, Key=key, Body=body, **more
        )
        service.keys = lambda: {
            found["Key"] for found in service.client.list_objects_v2(Bucket=service.bucket).get("Contents", [])
        }
        yield service
        server.shutdown()
