"""Puts an instrument on the network, for an agent on another machine. It needs only Python, on any system.

PUT /NAME with a number sets it, and GET /NAME reads it. Replace `Instrument` with calls to your vendor's library.
"""

import argparse
import hmac
import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

LIMITS = {"current": (0.0, 2.0)}  # what may be set. They hold whatever the agent's run file says


class Instrument:
    """A simulated lamp, which is most efficient at 1.2 A."""

    def __init__(self):
        self._current = 0.0

    def write(self, name, value):
        self._current = value

    def read(self, name):
        return {"current": self._current, "efficacy": 90 - 40 * (self._current - 1.2) ** 2}[name]


class Handler(BaseHTTPRequestHandler):
    timeout = 5  # seconds: a client that falls silent must not hold up the next

    def do_GET(self):
        self._answer(instrument.read)

    def do_PUT(self):
        self._answer(self._write)

    def _write(self, name):
        value, (lower, upper) = float(self.rfile.read(int(self.headers["Content-Length"]))), LIMITS[name]
        if not lower <= value <= upper:
            raise ValueError(f"{name} must be from {lower} to {upper}")
        instrument.write(name, value)
        return value

    def _answer(self, act):
        if not hmac.compare_digest(self.headers.get("Authorization", "").encode(), f"Bearer {token}".encode()):
            status, text = 401, "the token is wrong"
        else:
            try:
                status, text = 200, str(float(act(self.path.lstrip("/"))))
            except Exception as error:  # the agent shows the text, and treats it as a fault
                status, text = 500, f"{type(error).__name__}: {error}"
        self.send_response(status)
        self.send_header("Content-Length", str(len(text.encode())))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_request(self, *_):
        pass


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--host", default="127.0.0.1", help="this machine's address on the lab's network")
    parser.add_argument("--port", type=int, default=8002)
    arguments = parser.parse_args()
    token = os.environ.get("INSTRUMENT_TOKEN") or sys.exit("set INSTRUMENT_TOKEN to a secret that the agent has too")
    instrument = Instrument()
    # One request at a time, on this thread: vendors' libraries and COM objects seldom allow more.
    with HTTPServer((arguments.host, arguments.port), Handler) as server:
        print(f"serving on http://{arguments.host}:{arguments.port}", flush=True)
        server.serve_forever()
