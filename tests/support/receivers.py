"""Where Alertmanager's messages end, on loopback."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer


@contextmanager
def serving(server):
    with server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_address[1]}"
        finally:
            server.shutdown()


@contextmanager
def webhook():
    """Gives its URL, and the list of the summaries that it gets."""
    summaries = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            alerts = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]
            summaries.extend(alert["annotations"]["summary"] for alert in alerts)
            self.send_response(200)
            self.end_headers()

    with serving(HTTPServer(("127.0.0.1", 0), Receiver)) as address:
        yield f"http://{address}/", summaries


@contextmanager
def mail_server():
    """Gives its address, and the list of all lines that it is sent. It takes any password."""
    lines = []

    class Session(StreamRequestHandler):
        def handle(self):
            replies = {"EHLO": "250-test\r\n250 AUTH PLAIN", "AUTH": "235 ok", "DATA": "354 go on", "QUIT": "221 bye"}
            self.wfile.write(b"220 test\r\n")
            in_message = False
            for raw in self.rfile:
                line = raw.decode().rstrip("\r\n")
                lines.append(line)
                if not in_message or line == ".":
                    self.wfile.write(f"{replies.get(line[:4], '250 ok')}\r\n".encode())
                    in_message = line == "DATA"

    server = ThreadingTCPServer(("127.0.0.1", 0), Session)
    server.daemon_threads = True
    with serving(server) as address:
        yield address, lines
