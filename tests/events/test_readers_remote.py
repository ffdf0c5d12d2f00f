"""Files on a local web server, which may fail, cut answers short or send no ranges."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import h5py
import numpy as np
import pandas as pd
import pytest
from ntuples import analysis, counted, errors, root_file

import zgollum
from zgollum.events.readers import remote

TABLE = dict(zip("xwz", np.random.default_rng(2).random((3, 30_000)), strict=True))
EXPECTED = TABLE["w"] @ (TABLE["x"] > 0.3)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, self.server.folder / self.path[1:]
        server.requests += 1
        fault = server.faults[server.requests % len(server.faults)]
        if fault in (403, 503) or not path.exists():
            return self.send_error(fault if path.exists() else 404)
        body = path.read_bytes()
        wanted = server.ranges and re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        body = body[int(wanted[1]) : int(wanted[2]) + 1] if wanted else body
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            server.sent += len(body)
            self.wfile.write(body[: len(body) // 2] if fault == "cut" else body)

    do_HEAD = do_GET

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "PAUSES", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    root_file(tmp_path / "a.root", Events=TABLE)
    pd.DataFrame(TABLE).to_parquet(tmp_path / "a.parquet")
    pd.DataFrame(TABLE).to_csv(tmp_path / "a.csv", columns=["x", "w"], float_format="%.7f")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(TABLE)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as own:
        vars(own).update(folder=tmp_path, faults=[None], ranges=True, requests=0, sent=0)
        own.url = f"http://127.0.0.1:{own.server_port}"
        threading.Thread(target=own.serve_forever, args=[0.01], daemon=True).start()
        yield own
        own.shutdown()


@pytest.mark.parametrize("name", ["a.root", "a.parquet", "a.h5", "a.csv"])
@pytest.mark.parametrize("trouble", [{"faults": [None, None, 503, "cut"]}, {"ranges": False}])
def test_every_format(name, trouble, server):
    vars(server).update(trouble)
    found = counted({"files": f"{server.url}/{name}", "weight": "w"}, "x > 0.3")
    assert found.expected == pytest.approx(EXPECTED)


def test_only_the_columns_in_use_travel(server):
    process = {"files": f"{server.url}/a.root", "weight": "w"}
    model = zgollum.train(analysis(process, "x > 0.3"), progress=False)
    assert model.expected_yields()["r"]["p"] == pytest.approx(EXPECTED)
    server.sent = 0
    zgollum.model.content_of(model).observed(process["files"])
    assert server.sent < (server.folder / "a.root").stat().st_size / 2


def test_failures_are_named(server):
    url = f"{server.url}/a.root"
    assert "does not exist" in errors({"files": url + "x"})
    assert "given twice" in errors({"files": [url, url]})
    assert "cannot match *" in errors({"files": f"{server.url}/*.root"})
    assert "only http, https, root" in errors({"files": "ftp://127.0.0.1/a.root"})
    for status, attempts in ((503, 4), (403, 1)):
        server.faults = [status]
        assert f"after {attempts} attempt(s): {status}" in errors({"files": url})


@pytest.mark.skipif(not shutil.which("xrootd"), reason="needs an XRootD server on the PATH")
def test_xrootd():
    pytest.importorskip("fsspec_xrootd")
    with tempfile.TemporaryDirectory() as folder, socket.socket() as probe:
        os.chmod(folder, 0o777)
        root_file(f"{folder}/a.root", Events=TABLE)
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        # The server refuses to run as root.
        user = ["-R", "nobody"] * (os.getuid() == 0)
        with subprocess.Popen(["xrootd", *user, "-p", str(port), "-a", folder, folder]) as server:
            try:
                time.sleep(2)
                url = f"root://127.0.0.1:{port}/{folder}"
                found = counted({"files": f"{url}/*.root", "weight": "w"}, "x > 0.3")
                assert found.expected == pytest.approx(EXPECTED)
                assert "does not exist" in errors({"files": f"{url}/b.root"})
            finally:
                server.kill()
