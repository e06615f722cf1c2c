"""Load from `wrk` on loopback."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

from .harness import require

_SCRIPT = """
wrk.method = "POST"
wrk.headers["Content-Type"] = "application/octet-stream"
wrk.body = io.open("%s", "rb"):read("*a")
function done(summary, latency)
  local errors = summary.errors
  io.write(string.format('\\n{"requests": %%d, "seconds": %%f, "failed": %%d}', summary.requests,
    summary.duration / 1e6, errors.connect + errors.read + errors.write + errors.status + errors.timeout))
end
"""


def post_rate(url: str, body: bytes, connections: int, seconds: int) -> float:
    """Requests answered a second. Any failure stops the run."""
    if shutil.which("wrk") is None:
        raise SystemExit("this benchmark needs wrk on PATH")
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "body").write_bytes(body)
        Path(scratch, "post.lua").write_text(_SCRIPT % Path(scratch, "body"))
        flags = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=30s", f"--script={scratch}/post.lua"]
        said = subprocess.run(["wrk", *flags, url], capture_output=True, text=True, check=True).stdout
    summary = json.loads(said.splitlines()[-1])
    require(summary["requests"] and not summary["failed"], f"{summary['failed']} requests failed")
    return summary["requests"] / summary["seconds"]
