"""The report in a real browser, at the widths of a monitor and of a phone."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import bins
import pytest

import zgollum

BROWSER = os.environ.get("ZGOLLUM_BROWSER") or shutil.which("chromium")
STORED = Path(__file__).parents[1] / "fixtures" / "format_2" / "results"
# The report may run no script, so a page around it does the measuring.
FRAMES = """<!doctype html><link rel="icon" href="data:,"><pre></pre>
<iframe src="report.html" width="1400" height="800"></iframe>
<iframe src="report.html" width="360" height="640"></iframe>
<script>onload = () => document.querySelector("pre").textContent = JSON.stringify(
  Array.from(document.querySelectorAll("iframe"), ({contentWindow: w}) => {
    const page = w.document, all = selector => Array.from(page.querySelectorAll(selector));
    all("details").forEach(folded => folded.open = true);
    return {
      requests: w.performance.getEntriesByType("resource").map(entry => entry.name),
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: all("img").map(image => image.naturalWidth),
      answer: all(".answer")[0].innerText,
      answerInView: all(".answer")[0].getBoundingClientRect().bottom < w.innerHeight,
      lostLinks: all("a").filter(link => !page.getElementById(link.hash.slice(1))).length,
    };
  }))</script>"""


def measured(folder):
    (folder / "frames.html").write_text(FRAMES)
    flags = ["--headless", "--disable-gpu", "--dump-dom", "--no-first-run", "--no-proxy-server"]
    flags += [
        f"--disable-{x}" for x in ("quic", "background-networking", "component-update", "sync")
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page = f"http://127.0.0.1:{server.server_port}/frames.html"
        try:
            command = [BROWSER, *flags, f"--user-data-dir={folder / 'profile'}", page]
            run = subprocess.run(command, capture_output=True, check=True, timeout=120)
        finally:
            server.shutdown()
    return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", run.stdout.decode())[1]))


@pytest.mark.skipif(not BROWSER, reason="no chromium on the PATH, and no ZGOLLUM_BROWSER")
@pytest.mark.filterwarnings("ignore::zgollum.errors.ZgollumWarning")
def test_the_page_needs_no_network_and_fits_any_screen(tmp_path):
    parameters = {
        "mu": {**bins.MU["mu"], "label": r"$\mu$ <img src=x>"},
        "a_very_long_name_" * 4 + "end": {"kind": "lognormal", "size": 0.05, "processes": ["b"]},
    }
    model, page = bins.train(bins.table([400, 100]), parameters), tmp_path / "report.html"
    skip = ["impacts", "information", "distributions", "significance", "validation", "goodness"]
    wide = [STORED / "check.json", STORED / "fit.json"]
    zgollum.report(model, output=page, skip=skip, include=wide, title="W" * 60, progress=False)
    # The page's policy would block a request, and so hide that it asks for one.
    text, count = re.subn('<meta http-equiv="Content-Sec[^>]*>', "", page.read_text("utf-8"))
    page.write_text(text, "utf-8")
    monitor, phone = measured(tmp_path)
    for seen in (monitor, phone):
        assert (count, seen["requests"], seen["overflow"], seen["lostLinks"]) == (1, [], 0, 0)
        assert len(seen["images"]) >= 3 and min(seen["images"]) > 500
        assert seen["answer"].startswith("\u03bc <img src=x> = 1.0") and seen["answerInView"]
