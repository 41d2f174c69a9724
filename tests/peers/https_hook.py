"""A webhook on loopback, under a certificate authority of its own. It ends when its input does.

It writes authority.pem to the folder that it is given, prints its address, and keeps each message in told.json.
"""

import ssl
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import trustme

FOLDER = Path(sys.argv[1])


class Hook(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        (FOLDER / "told.json").write_bytes(self.rfile.read(int(self.headers["content-length"])))
        self.send_response(204)
        self.end_headers()


def main() -> None:
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.cert_pem.write_to_path(FOLDER / "authority.pem")
    authority.issue_cert("127.0.0.1").configure_cert(context)
    server = HTTPServer(("127.0.0.1", 0), Hook)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"https://127.0.0.1:{server.server_port}/hook", flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    main()
