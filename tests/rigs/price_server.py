"""A loopback server in place of all five price sources, each below a path of its name."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

TOKEN = "a-secret-price-token"


class Replay(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.replies = {}
        """Status, body and headers for each beginning of a path. Without a status the connection drops."""
        self.requests = []

    def source(self, name):
        token = {"token": TOKEN} if name in ("entsoe", "tibber") else {}
        return {"name": name, "url": f"http://127.0.0.1:{self.server_port}/{name}", **token}

    def answer(self, path, body=b"", status=200, **headers):
        self.replies[f"/{path}"] = status, body.encode() if isinstance(body, str) else body, headers

    def asked(self):
        return [request.path.split("/")[1] for request in self.requests]


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        query = dict(parse_qsl(url.query))
        self.server.requests.append(
            SimpleNamespace(path=url.path, query=query, headers=self.headers, body=body)
        )
        matching = (reply for path, reply in self.server.replies.items() if url.path.startswith(path))
        status, body, headers = next(matching, (404, b"no content available", {}))
        if status:
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name.replace("_", "-"), value)
            self.end_headers()
            self.wfile.write(body)

    do_POST = do_GET

    def log_message(self, *_):
        pass


@contextmanager
def replaying():
    with Replay() as server:
        threading.Thread(target=server.serve_forever, args=(0.005,)).start()
        try:
            yield server
        finally:
            server.shutdown()
