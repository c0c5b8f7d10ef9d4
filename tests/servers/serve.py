"""Runs one test server on a free loopback port.

    serve.py s3 | azure AZURITE_MAIN | webdav | static DIRECTORY [PEM]
    serve.py certificate PEM

A server prints one line of JSON with its port, and stops when standard input closes, which happens
however the tests end.
"""

import base64
import functools
import hmac
import http.server
import json
import logging
import os
import re
import ssl
import subprocess
import sys
import tempfile
import threading
import urllib.parse
from collections.abc import Callable
from contextlib import ExitStack

HOST = "127.0.0.1"
ACCOUNT = "testaccount"
Announcement = dict[str, int | str]


def in_background(serve: Callable[[], object]) -> None:
    threading.Thread(target=serve, daemon=True).start()


def s3(_cleanup: ExitStack) -> Announcement:
    from moto.server import DomainDispatcherApplication, create_backend_app
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(HOST, 0, DomainDispatcherApplication(create_backend_app), threaded=True)
    in_background(server.serve_forever)
    return {"port": server.server_port}


def shared_access_signature(key: bytes, permissions: str) -> str:
    fields = {
        "sp": permissions,
        "ss": "b",
        "srt": "sco",
        "st": "",
        "se": "2200-01-01T00:00:00Z",
        "sip": "",
        "spr": "https,http",
        "sv": "2019-12-12",
    }
    signed = "\n".join([ACCOUNT, *fields.values(), ""])
    fields["sig"] = base64.b64encode(hmac.digest(key, signed.encode(), "sha256")).decode()
    return urllib.parse.urlencode({name: value for name, value in fields.items() if value})


def azure(cleanup: ExitStack, main: str) -> Announcement:
    key = os.urandom(32)
    encoded = base64.b64encode(key).decode()
    flags = ["--disableTelemetry", "--inMemoryPersistence", "--silent", "--skipApiVersionCheck"]
    azurite = subprocess.Popen(
        ["node", main, "--blobHost", HOST, "--blobPort", "0", *flags],
        cwd=cleanup.enter_context(tempfile.TemporaryDirectory()),
        env={**os.environ, "AZURITE_ACCOUNTS": f"{ACCOUNT}:{encoded}"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    cleanup.callback(azurite.wait)
    cleanup.callback(azurite.kill)
    for line in azurite.stdout or []:
        if listening := re.search(r"listens on http://[\d.]+:(\d+)", line):
            return {
                "port": int(listening[1]),
                "account": ACCOUNT,
                "key": encoded,
                "sas": shared_access_signature(key, "rwdlac"),
                "sas_without_list": shared_access_signature(key, "rwac"),
            }
    raise SystemExit("Azurite ended before it was listening")


def webdav(cleanup: ExitStack) -> Announcement:
    from cheroot.wsgi import Server
    from wsgidav.wsgidav_app import WsgiDAVApp

    root = cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    config = {
        "provider_mapping": {"/": root},
        "simple_dc": {"user_mapping": {"*": True}},
        "logging": {"enable": False},
        "verbose": 0,
    }
    logging.disable(logging.CRITICAL)
    server = Server((HOST, 0), WsgiDAVApp(config), numthreads=32, request_queue_size=256)
    server.prepare()
    in_background(server.serve)
    return {"port": server.bind_addr[1], "root": root}


class QuietFiles(http.server.SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


class FileServer(http.server.ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, request: object, client_address: object) -> None:
        """A client that hangs up early is part of the tests."""


def static(_cleanup: ExitStack, directory: str, pem: str | None = None) -> Announcement:
    server = FileServer((HOST, 0), functools.partial(QuietFiles, directory=directory))
    if pem:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(pem)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    in_background(server.serve_forever)
    return {"port": server.server_port}


def certificate(path: str) -> None:
    """Writes a key and a self-signed certificate for the loopback address."""
    import datetime
    import ipaddress

    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import rsa

    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name.from_rfc4514_string("CN=db tests")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    signed = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(HOST))]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    with open(path, "wb") as file:
        file.write(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
        file.write(signed.public_bytes(pem))


def main(kind: str, *arguments: str) -> None:
    if kind == "certificate":
        return certificate(*arguments)
    servers: dict[str, Callable[..., Announcement]] = {"s3": s3, "azure": azure, "webdav": webdav, "static": static}
    with ExitStack() as cleanup:
        print(json.dumps(servers[kind](cleanup, *arguments)), flush=True)
        sys.stdin.read()
    # Cheroot's worker threads would keep the interpreter alive.
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
