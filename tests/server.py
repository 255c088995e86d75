"""A web server on this computer, for the length of a test."""

import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextmanager
def serving(folder, ranges=True, head=True, before=lambda handler: False):
    """Yields its address, and the sizes of its answers. `private` is forbidden, `slow` mute.

    `before` may answer a request itself, and then returns True.
    """
    sent, over = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.partition("?")[0].lstrip("/")
            if before(self):
                return
            if name.startswith("slow"):
                over.wait()
            elif name.startswith("private") or not (folder / name).is_file():
                self.send_error(403 if name.startswith("private") else 404)
            else:
                self.answer((folder / name).read_bytes())

        def reply(self, status, content=b"", **headers):
            self.send_response(status)
            for key, value in ({"Content_Length": len(content)} | headers).items():
                self.send_header(key.replace("_", "-"), str(value))
            self.end_headers()
            self.wfile.write(content * (self.command == "GET"))
            return True

        def answer(self, content):
            span = ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
            part = content[int(span[1]) : int(span[2]) + 1] if span else content
            self.send_response(206 if span else 200)
            if span:
                last = int(span[1]) + len(part) - 1
                self.send_header("Content-Range", f"bytes {span[1]}-{last}/{len(content)}")
            self.send_header("Content-Length", str(len(part)))
            self.end_headers()
            if self.command == "GET":
                sent.append(len(part))
                with suppress(ConnectionError):  # A client may want only the start.
                    self.wfile.write(part)

        def do_HEAD(self):
            return self.do_GET() if head else self.send_error(405)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", sent
        finally:
            over.set()
            server.shutdown()
