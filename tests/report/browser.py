"""Opens a report in Chromium without a network, and uses its replay as a reader would."""

import json
import os
import re
import shutil
import subprocess
from urllib.parse import unquote

import pytest

# Leaves what it saw in the page's title.
READER = """<script>
const [button, slider, clock] = ["button", "input", "output"].map(s => document.querySelector(s));
const pictures = () => [...document.querySelectorAll("canvas")].map(canvas => canvas.toDataURL());
const seen = {start: clock.textContent}, first = pictures();
button.click();
setTimeout(() => {
  seen.played = clock.textContent;
  slider.value = slider.max; slider.dispatchEvent(new Event("input"));
  Object.assign(seen, {scrubbed: clock.textContent, end: slider.max});
  Object.assign(seen, {moved: pictures().at(-1) != first.at(-1), pictures: new Set(first).size});
  seen.name = [...document.querySelectorAll("figcaption")].at(-1).textContent;
  seen.images = [...document.images].filter(image => image.naturalWidth > 0).length;
  seen.fetched = performance.getEntriesByType("resource").length;
  document.title = encodeURIComponent(JSON.stringify(seen));
}, 1000);
</script>"""


def read_in_browser(report, folder):
    """Check that the replay plays and scrubs, and that nothing is fetched; return what was seen."""
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium on the PATH")
    page = folder / "report.html"
    page.write_text(report.read_text().replace("</body>", READER + "</body>"))
    flags = [
        "headless",
        "disable-gpu",
        "disable-quic",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
        "disable-sync",
        "host-resolver-rules=MAP * ~NOTFOUND",
        "enable-logging=stderr",
        "virtual-time-budget=3000",
        "dump-dom",
        f"user-data-dir={folder / 'profile'}",
    ]
    flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *(f"--{flag}" for flag in flags), page.as_uri()]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
    assert "CONSOLE" not in run.stderr
    seen = json.loads(unquote(re.search("<title>(.*?)</title>", run.stdout)[1]))
    start, played, scrubbed = (float(seen[key][:-2]) for key in ("start", "played", "scrubbed"))
    assert start < played < scrubbed == float(seen["end"])
    assert (seen["moved"], seen["fetched"]) == (True, 0)
    return seen
