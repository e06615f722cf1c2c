"""The files of `deploy/` as data, and the tools that check them."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DOCKERFILE = (ROOT / "Dockerfile").read_text().replace("\\\n", " ")
MANIFESTS = sorted(DEPLOY.glob("kubernetes/*.yaml"))


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def kubernetes_objects():
    """By kind and name."""
    objects = [each for path in MANIFESTS for each in yaml.safe_load_all(path.read_text())]
    return {(each["kind"], each["metadata"]["name"]): each for each in objects}


def image_environment():
    """The variables that both images have."""
    return dict(pair.split("=") for pair in re.search(r"^ENV (.*)", DOCKERFILE, re.MULTILINE)[1].split())


def pod_environment(container, outside):
    """As the kubelet makes it. `outside` is the value of every secret and resource field, by variable."""
    environment = {}
    for variable in container["env"]:
        value = variable["value"] if "value" in variable else outside[variable["name"]]
        environment[variable["name"]] = re.sub(r"\$\((\w+)\)", lambda found: environment[found[1]], value)
    return environment


def program(name):
    return (
        shutil.which(name, path=Path(sys.executable).parent)
        or shutil.which(name)
        or pytest.skip(f"no {name}")
    )


def check_with(name, *arguments):
    """The tool's output, if it is content."""
    run = subprocess.run([program(name), *arguments], capture_output=True, text=True, cwd=ROOT)
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout + run.stderr
