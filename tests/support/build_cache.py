"""Compiler output, kept under build/ by a hash of what made it and shared between test processes."""

import fcntl
import hashlib
import subprocess

from tests.support.data import ROOT


def cached(name, ingredients, make):
    """The file that `make(path)` wrote for these ingredients, now or in an earlier run."""
    digest = hashlib.sha256(repr(ingredients).encode()).hexdigest()[:20]
    path = ROOT / "build" / "checks" / digest / name
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path.with_name("lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not path.exists():
                make(path.with_name("partial"))
                path.with_name("partial").rename(path)
    return path


def compiled(name, source, flags, depends=()):
    """What g++ makes of `source`, which stays beside it for sanitizer reports to point at."""

    def make(path):
        text = path.with_name(f"{name}.cpp")
        text.write_text(source, encoding="utf-8")
        command = ["g++", "-std=c++17", text, *flags, "-o", path]
        result = subprocess.run(command, capture_output=True, text=True)
        if result.returncode:
            raise RuntimeError(f"g++ failed on {text}:\n{result.stderr[:6000]}")

    return cached(name, (source, flags, [path.read_bytes() for path in depends]), make)
