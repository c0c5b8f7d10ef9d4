"""Runs one test server on a free loopback port.

    serve.py s3 | strict_s3 | azure AZURITE_MAIN | webdav | static DIRECTORY [PEM] | git DIRECTORY [PEM] | sshd DIRECTORY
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
import pwd
import re
import socket
import ssl
import subprocess
import sys
import tempfile
import threading
import urllib.parse
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack

HOST = "127.0.0.1"
ACCOUNT = "testaccount"
GIT_LOGIN = b"tester:hunter2"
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


def strict_s3(cleanup: ExitStack) -> Announcement:
    """Has the bucket `bucket`, and checks signatures and policies. Each user has what docs/remotes.md lists for a command."""
    import boto3

    announcement = s3(cleanup)
    url = f"http://{HOST}:{announcement['port']}"
    session = boto3.Session("owner", "owner", region_name="us-east-1")
    session.client("s3", endpoint_url=url).create_bucket(Bucket="bucket")
    iam, statements = session.client("iam", endpoint_url=url), []
    for user, actions, resources in [
        ("pull", ["GetObject"], ["bucket/app/*"]),
        ("push", ["PutObject", "AbortMultipartUpload"], ["bucket/app/*"]),
        ("gc", ["ListBucket", "DeleteObject"], ["bucket", "bucket/app/*"]),
    ]:
        statements.append({
            "Effect": "Allow",
            "Action": [f"s3:{action}" for action in actions],
            "Resource": [f"arn:aws:s3:::{resource}" for resource in resources],
        })
        iam.create_user(UserName=user)
        iam.put_user_policy(UserName=user, PolicyName="db", PolicyDocument=json.dumps({"Version": "2012-10-17", "Statement": statements}))
        key = iam.create_access_key(UserName=user)["AccessKey"]
        announcement[user] = f"{key['AccessKeyId']} {key['SecretAccessKey']}"
    urllib.request.urlopen(urllib.request.Request(f"{url}/moto-api/reset-auth", b"0", {"content-type": "text/plain"}))
    return announcement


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


def serve_http(handler: Callable[..., http.server.BaseHTTPRequestHandler], pem: str | None) -> Announcement:
    server = FileServer((HOST, 0), handler)
    if pem:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(pem)
        server.socket = context.wrap_socket(server.socket, server_side=True)
    in_background(server.serve_forever)
    return {"port": server.server_port}


def static(_cleanup: ExitStack, directory: str, pem: str | None = None) -> Announcement:
    return serve_http(functools.partial(QuietFiles, directory=directory), pem)


class GitOverHttp(http.server.BaseHTTPRequestHandler):
    """Hands requests that have the right password to `git http-backend`, and notes each in the file `requests`.

    While there is a file `cut`, it hangs up in the middle of any transfer. While there is a file `public`, it asks for
    no password. `/moved/PATH` is redirected to the text of the file `redirect`, followed by `PATH`.
    """

    protocol_version = "HTTP/1.1"
    root: str

    def log_message(self, format: str, *args: object) -> None:
        pass

    def body(self) -> bytes:
        if "content-length" in self.headers or self.command == "GET":
            return self.rfile.read(int(self.headers.get("content-length", 0)))
        chunks: list[bytes] = []
        while chunk := self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2]:
            chunks.append(chunk)
        return b"".join(chunks)

    def reply(self, status: int, headers: dict[str, str], body: bytes) -> None:
        self.send_response(status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def answer(self) -> None:
        body, logins = self.body(), self.headers.get_all("authorization", [])
        is_known = [login.split()[-1] for login in logins] == [base64.b64encode(GIT_LOGIN).decode()]
        logins += self.headers.get_all("cookie", []) + self.headers.get_all("private-token", [])
        with open(f"{self.root}/requests", "a") as log:
            print(self.command, self.path, "known" if is_known else "stranger" if logins else "anonymous", file=log)
        if not is_known and not os.path.exists(f"{self.root}/public"):
            return self.reply(401, {"WWW-Authenticate": 'Basic realm="tests"'}, b"")
        if self.path.startswith("/moved/"):
            with open(f"{self.root}/redirect") as target:
                return self.reply(301, {"Location": target.read() + self.path.removeprefix("/moved/")}, b"")
        if self.command == "POST" and os.path.exists(f"{self.root}/cut"):
            self.close_connection = True
            return None
        path, _, query = self.path.partition("?")
        environment = {
            "PATH": os.environ["PATH"],
            "GIT_PROJECT_ROOT": self.root,
            "GIT_HTTP_EXPORT_ALL": "1",
            "REMOTE_USER": "tester",
            "REQUEST_METHOD": self.command,
            "PATH_INFO": path,
            "QUERY_STRING": query,
            "CONTENT_TYPE": self.headers.get("content-type", ""),
            "HTTP_CONTENT_ENCODING": self.headers.get("content-encoding", ""),
            "GIT_PROTOCOL": self.headers.get("git-protocol", ""),
        }
        output = subprocess.run(["git", "http-backend"], input=body, env=environment, capture_output=True).stdout
        head, _, rest = output.partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        return self.reply(int(headers.pop("Status", "200")[:3]), headers, rest)

    do_GET = do_POST = answer


def git(_cleanup: ExitStack, directory: str, pem: str | None = None) -> Announcement:
    GitOverHttp.root = directory
    return serve_http(GitOverHttp, pem)


def sshd(cleanup: ExitStack, directory: str) -> Announcement:
    """Lets this user in with the key `id`, which it makes in the directory. Each connection gets an sshd of its own."""
    for key in ("id", "host"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", f"{directory}/{key}"], check=True)
    settings = [f"HostKey={directory}/host", f"AuthorizedKeysFile={directory}/id.pub", "StrictModes=no", "UsePAM=no",
                "PasswordAuthentication=no", "PermitUserRC=no", "AcceptEnv=GIT_PROTOCOL", f"SetEnv=PATH={os.environ['PATH']}"]
    command = ["/usr/sbin/sshd", "-i", "-f", "/dev/null", "-E", f"{directory}/sshd.log", *(f"-o{line}" for line in settings)]
    listener = cleanup.enter_context(socket.create_server((HOST, 0)))

    def serve() -> None:
        while True:
            with listener.accept()[0] as connection:
                subprocess.Popen(command, stdin=connection.fileno(), stdout=connection.fileno(), stderr=subprocess.DEVNULL)

    in_background(serve)
    return {"port": listener.getsockname()[1], "user": pwd.getpwuid(os.getuid()).pw_name}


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
    servers: dict[str, Callable[..., Announcement]] = {serve.__name__: serve for serve in (s3, strict_s3, azure, webdav, static, git, sshd)}
    with ExitStack() as cleanup:
        print(json.dumps(servers[kind](cleanup, *arguments)), flush=True)
        sys.stdin.read()
    # Cheroot's worker threads would keep the interpreter alive.
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
