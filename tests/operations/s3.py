"""An S3-compatible server on loopback: moto, behind a layer that records and injects faults."""

import logging
import re
import threading
from typing import NamedTuple

import boto3
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

BUCKET = "shuffle"
SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Reduce your request rate.</Message></Error>"


class Request(NamedTuple):
    key_id: str
    method: str
    path: str


class S3:
    def __init__(self):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.requests = []
        self.fault = lambda request: None
        """Gives None, "throttle", or an event to wait for before the request is throttled."""
        self._moto = DomainDispatcherApplication(create_backend_app)
        self._server = make_server("127.0.0.1", 0, self._answer, threaded=True)
        threading.Thread(target=self._server.serve_forever, daemon=True).start()
        self.endpoint = f"http://127.0.0.1:{self._server.port}"
        self.client = boto3.client(
            "s3",
            endpoint_url=self.endpoint,
            region_name="us-east-1",
            aws_access_key_id="test",
            aws_secret_access_key="test",
        )
        self.client.create_bucket(Bucket=BUCKET)

    def close(self):
        self._server.shutdown()

    def env(self, prefix, key_id="faro"):
        """Explicit, so that no credential is looked up anywhere."""
        return {
            "FARO_OBJECT_STORE": f"s3://{BUCKET}/{prefix}",
            "AWS_ENDPOINT": self.endpoint,
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": key_id,
            "AWS_SECRET_ACCESS_KEY": "a secret access key",
        }

    def objects(self, prefix):
        """Each key's size."""
        pages = self.client.get_paginator("list_objects_v2").paginate(
            Bucket=BUCKET, Prefix=f"{prefix}/"
        )
        return {one["Key"]: one["Size"] for page in pages for one in page.get("Contents", [])}

    def _answer(self, environ, start_response):
        key_id = re.search("Credential=([^/]*)", environ.get("HTTP_AUTHORIZATION", ""))
        request = Request(key_id and key_id[1], environ["REQUEST_METHOD"], environ["PATH_INFO"])
        self.requests.append(request)
        fault = request.key_id != "test" and self.fault(request)
        if not fault:
            return self._moto(environ, start_response)
        environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
        if fault != "throttle":
            fault.wait()
        start_response("503 Slow Down", [("Content-Type", "application/xml")])
        return [SLOW_DOWN]
