#!/usr/bin/env python3
"""Records what a release publishes and writes, for the checks in tests/released.

    tests/released/record.py BINARY

Run it only with the binary of a release. It replaces the recorded files, whose keys guard nothing.
"""

import base64
import contextlib
import datetime
import http.server
import json
import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import threading
import time
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
SETTINGS = HERE / "settings"
ISSUER = "https://id.example.com"
# No issuer gives out such dates, so the gateway's state comes from a feed that this script serves.
DAYS = "2800000"
NEVER = "9999-01-01T00:00:00Z"


def run(*command: str | Path, **variables: str) -> bytes:
    return subprocess.run(command, stdout=subprocess.PIPE, env=os.environ | variables, check=True).stdout


def write_json(path: Path, value: Any) -> None:
    path.write_text(json.dumps(value, indent=1, ensure_ascii=False) + "\n")


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def get(url: str) -> bytes:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as reply:
        return bytes(reply.read())


def wait_for(condition: Callable[[], object]) -> None:
    for _ in range(600):
        with contextlib.suppress(OSError):
            if condition():
                return
        time.sleep(0.1)
    sys.exit("waited a minute in vain")


@contextlib.contextmanager
def running(*command: str | Path, **variables: str) -> Iterator[None]:
    with subprocess.Popen(command, env=os.environ | variables) as process:
        try:
            yield
        finally:
            process.terminate()


def record_issuer(binary: Path, work: Path) -> None:
    """The OpenAPI document, a device's folder, and the database that knows the device."""
    address, folder = free_address(), HERE / "device"
    config = shutil.copy(folder / "issuer.toml", work)
    admin = json.loads(run(binary, "setup", "--config", config))["platform_admin"]
    login = {
        "GATEPASS_SERVER": f"http://{address}",
        "GATEPASS_CLIENT_ID": admin["client_id"],
        "GATEPASS_CLIENT_SECRET": admin["client_secret"],
    }

    def call(arguments: str) -> Any:
        return json.loads(run(binary, *arguments.split(), "--json", **login))

    listen = {"GATEPASS_LISTEN_HTTP": address, "GATEPASS_LISTEN_MTLS": free_address()}
    with running(binary, "issuer", "--config", config, **listen):
        wait_for(lambda: get(f"http://{address}/openapi.json"))
        write_json(HERE / "openapi.json", json.loads(get(f"http://{address}/openapi.json")))
        call("tenant create wallet")
        code = call("pairing create --tenant wallet --type pos --name Till")["code"]
        shutil.rmtree(folder / "till", ignore_errors=True)
        run(binary, "device", "pair", code, "--server", f"http://{address}", "--dir", folder / "till")
    (folder / "recorded-at").write_text(datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ\n"))
    (folder / "gatepass.db").unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(work / "gatepass.db")) as database:
        database.execute("VACUUM INTO ?", [str(folder / "gatepass.db")])


def certificate(stem: Path, signer: str | None, *extensions: str) -> str:
    """Writes a key and its certificate, and returns the certificate."""
    options = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days {DAYS} -subj /CN={stem.name}".split()
    if signer:
        options += ["-CA", f"{SETTINGS / signer}.pem", "-CAkey", f"{SETTINGS / signer}.key"]
    for extension in extensions:
        options += ["-addext", extension]
    run("openssl", *options, "-keyout", f"{stem}.key", "-out", f"{stem}.pem")
    return Path(f"{stem}.pem").read_text()


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def make_keys() -> dict[str, Any]:
    """Writes the files that the settings name, and returns the feed's message that publishes them."""
    usage = "keyUsage=critical,keyCertSign,cRLSign"
    root = certificate(SETTINGS / "root", None, usage)
    intermediate = certificate(SETTINGS / "intermediate", "root", usage)
    certificate(SETTINGS / "server", "root", "basicConstraints=CA:false", "subjectAltName=DNS:id.example.com")
    (SETTINGS / "root.key").unlink()
    run("openssl", "genpkey", "-algorithm", "ED25519", "-out", SETTINGS / "signing.key")
    public = run("openssl", "pkey", "-in", SETTINGS / "signing.key", "-pubout", "-outform", "DER")[-32:]
    keys = [{"kty": "OKP", "crv": "Ed25519", "alg": "EdDSA", "kid": "pinned", "x": base64url(public)}]
    write_json(SETTINGS / "jwks.json", {"keys": keys})
    devices = {"trust_domain": "id.example.com", "roots": [root], "intermediates": [intermediate]}
    return {"type": "trust", "keys": keys, "opaque_key": "the key of opaque tokens", **devices}


def token(work: Path, **changes: Any) -> str:
    times = {"iat": 1_700_000_000, "iat_ms": 1_700_000_000_000, "exp": 253_000_000_000}
    claims = {"iss": ISSUER, "jti": "good", "tenant_id": "wallet", "token_use": "access", "sub": "good", "sid": "good"}
    parts = [{"alg": "EdDSA", "kid": "pinned", "typ": "at+jwt"}, claims | times | changes]
    signed = ".".join(base64url(json.dumps(part).encode()) for part in parts)
    (work / "signed").write_text(signed)
    signature = run("openssl", "pkeyutl", "-sign", "-rawin", "-inkey", SETTINGS / "signing.key", "-in", work / "signed")
    return f"{signed}.{base64url(signature)}"


def requests(work: Path) -> dict[str, Any]:
    """A request for each kind of revocation in the state file, and its answer."""

    def bearer(answer: str, **changes: Any) -> dict[str, str]:
        return {"header": "authorization", "value": f"Bearer {token(work, **changes)}", "answer": answer}

    def device(answer: str, name: str) -> dict[str, str]:
        uri = f"subjectAltName=URI:spiffe://id.example.com/tenant/wallet/device/pos/{name}"
        pem = certificate(work / name, "intermediate", "basicConstraints=CA:false", "extendedKeyUsage=clientAuth", uri)
        return {"header": "x-client-cert", "value": urllib.parse.quote(pem, safe=""), "answer": answer}

    later = {"iat": 1_700_000_100, "iat_ms": 1_700_000_100_000}
    return {
        "a good token": bearer("200"),
        "a revoked token": bearer("401 revoked", jti="gone"),
        "a revoked session": bearer("401 revoked", sid="gone"),
        "a revoked client": bearer("401 revoked", client_id="gone"),
        "a revoked tenant": bearer("401 revoked", tenant_id="gone"),
        "a revoked membership": bearer("401 revoked", workspace_id="gone", workspace_role="member"),
        "a user before the logout": bearer("401 revoked", sub="gone"),
        "a user after the logout": bearer("200", sub="gone", **later),
        "a user who is still suspended": bearer("401 revoked", sub="blocked", **later),
        "a good device": device("200", "good"),
        "a revoked device": device("401 revoked", "blocked"),
    }


def record_gateway(binary: Path, work: Path) -> None:
    """A state file, and requests that show what it holds."""
    revoked = [(subject, "gone") for subject in ["token", "session", "client", "tenant", "user"]]
    revoked += [("membership", "good/gone"), ("user", "blocked"), ("device", "blocked")]
    dates = {"at": "2023-11-14T22:14:00Z", "expires_at": NEVER}
    items = [{"subject": subject, "id": name, "blocked": name == "blocked", **dates} for subject, name in revoked]
    feed = [
        {"type": "snapshot", "epoch": "released"},
        make_keys(),
        {"type": "revocations", "items": items},
        {"type": "current", "cursor": "released.8"},
    ]
    signed_in = {"access_token": token(work)}

    class Feed(http.server.BaseHTTPRequestHandler):
        def answer(self, lines: list[Any]) -> None:
            self.rfile.read(int(self.headers.get("content-length", 0)))
            self.send_response(200)
            self.end_headers()
            self.wfile.writelines(f"{json.dumps(line)}\n".encode() for line in lines)

        def do_POST(self) -> None:
            self.answer([signed_in])

        def do_GET(self) -> None:
            self.answer(feed)
            time.sleep(2)

    folder, admin = HERE / "gateway", free_address()
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Feed)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    shutil.rmtree(folder / "state", ignore_errors=True)
    listen = {"GATEPASS_LISTEN_HTTP": free_address(), "GATEPASS_LISTEN_ADMIN": admin}
    listen["GATEPASS_ISSUERS_0_CONNECT_URL"] = f"http://127.0.0.1:{server.server_port}"
    with running(binary, "extauthz", "--config", folder / "extauthz.toml", **listen):
        wait_for(lambda: get(f"http://{admin}/readyz") is not None and any(folder.glob("state/*.trust")))
    write_json(folder / "requests.json", requests(work))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        record_issuer(Path(sys.argv[1]).resolve(), Path(temporary))
        record_gateway(Path(sys.argv[1]).resolve(), Path(temporary))
