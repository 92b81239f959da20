"""A moto server on the loopback interface that records requests and fails on demand."""

import logging
import socket
import threading
from typing import NamedTuple

from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server
from werkzeug.wrappers import Request, Response


class Seen(NamedTuple):
    method: str
    path: str
    query: str
    size: int | None  # of the range asked for


class Server:
    """`fault` maps a request to None, an S3 error (status, code), or what becomes of a good answer:
    "drop" closes the connection instead, "cut" closes it halfway, and "short" sends half as if that were all.
    """

    def __init__(self, tls=False):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.seen, self.fault = [], lambda seen: None
        self._moto, self._turn = DomainDispatcherApplication(create_backend_app), threading.Lock()
        self._server = make_server(
            "127.0.0.1", 0, self._answer, threaded=True, ssl_context="adhoc" if tls else None
        )
        self.url = f"http{'s' * tls}://127.0.0.1:{self._server.server_port}"
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True)
        self._thread.start()

    def stop(self):
        self._server.shutdown()
        self._thread.join()

    def _answer(self, environ, start):
        request = Request(environ, populate_request=False)
        size = request.range and request.range.ranges[0][1] - request.range.ranges[0][0]
        seen = Seen(request.method, request.path, request.query_string.decode(), size)
        with self._turn:
            self.seen.append(seen)
            fault = self.fault(seen)
            if isinstance(fault, tuple):
                request.get_data()
                body = f"<Error><Code>{fault[1]}</Code><Message>{fault[1]}</Message></Error>"
                return Response(body, fault[0])(environ, start)
            response = Response.from_app(self._moto, environ, buffered=True)
        if fault == "drop":
            environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
        elif fault:
            data = response.get_data()
            response.set_data(data[: len(data) // 2])
            response.headers.remove("x-amz-checksum-crc32")
            if fault == "cut":
                response.content_length = len(data)
        return response(environ, start)
