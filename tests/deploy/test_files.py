"""The deployment files pass their linters, and agree with each other and with the package."""

import re
import tomllib

import pytest

from tests.support.deploy import (
    DEPLOY,
    DOCKERFILE,
    MANIFESTS,
    ROOT,
    check_with,
    image_environment,
    kubernetes_objects,
    load,
)
from unsketch.service.settings import Settings, WorkerSettings

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
OBJECTS = kubernetes_objects()
PODS = {
    name: each["spec"]["template"]
    for (_, name), each in OBJECTS.items()
    if "template" in each.get("spec", {})
}


def test_dockerfile():
    check_with("hadolint", "--failure-threshold", "style", "Dockerfile")
    for target in ("cpu", "cuda"):
        stage = DOCKERFILE.split(f" AS {target}\n")[1].split("\nFROM ")[0]
        assert re.findall(r"^USER (.*)", stage, re.MULTILINE) == ["10001:10001"]
    assert f"cuda{re.search(r'ARG CUDA=(.*)', DOCKERFILE)[1]}" in PROJECT["project"]["optional-dependencies"]


def test_the_build_context_has_what_the_wheel_needs():
    kept = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    folders = {path.split("/")[0] for path in PROJECT["tool"]["scikit-build"]["wheel"]["packages"].values()}
    files = {
        "pyproject.toml",
        "CMakeLists.txt",
        PROJECT["project"]["readme"],
        *PROJECT["project"]["license-files"],
    }
    assert kept == folders | files


def test_compose():
    check_with("check-jsonschema", "--builtin-schema", "vendor.compose-spec", *DEPLOY.glob("compose*.yaml"))
    compose = load("compose.yaml")
    for service in compose["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        for source in (volume.split(":")[0] for volume in service["volumes"]):
            assert source in compose["volumes"] or (DEPLOY / source).exists()
    (discovery,) = load("prometheus/prometheus.yml")["scrape_configs"][0]["dns_sd_configs"]
    assert set(discovery["names"]) == {
        name for name, each in compose["services"].items() if "command" in each
    }
    assert str(discovery["port"]) == image_environment()["UNSKETCH_PORT"]


def test_kubernetes_schemas():
    # It only warns of a kind that it does not know.
    assert check_with("kubernetes-validate", "--strict", *MANIFESTS).count("INFO ") == len(OBJECTS)


def test_kubernetes_references():
    for (kind, _), each in OBJECTS.items():
        spec = each.get("spec", {})
        if selector := spec.get("selector") or spec.get("podSelector"):
            wanted = selector.get("matchLabels", selector).items()
            pods = [pod for pod in PODS.values() if wanted <= pod["metadata"]["labels"].items()]
            assert pods, each
        if kind == "Service":
            for pod in pods:
                assert spec["ports"][0]["targetPort"] in [
                    p["name"] for p in pod["spec"]["containers"][0]["ports"]
                ]
        if target := spec.get("scaleTargetRef"):
            assert (
                "replicas" not in OBJECTS[target["kind"], target["name"]]["spec"]
            )  # `apply` would reset them
    (metric,) = OBJECTS["HorizontalPodAutoscaler", "unsketch-worker"]["spec"]["metrics"]
    (rule,) = load("prometheus/adapter.yml")["rules"]["external"]
    assert metric["external"]["metric"]["name"] == rule["seriesQuery"]


@pytest.mark.parametrize(("role", "model"), [("server", Settings), ("worker", WorkerSettings)])
def test_every_variable_is_a_setting(role, model):
    """A misspelt one would be ignored."""
    pod = PODS[f"unsketch-{role}"]["spec"]
    names = {*load("compose.yaml")["services"][role]["environment"]}
    names |= {variable["name"] for variable in pod["containers"][0]["env"]} - {"NATS_TOKEN"}
    assert names <= {f"UNSKETCH_{name.upper()}" for name in model.model_fields}
    assert pod["enableServiceLinks"] is False


def test_a_stopping_server_has_time_to_drain():
    pod, deadline = PODS["unsketch-server"]["spec"], Settings().request_seconds
    (drain,) = (each["value"] for each in pod["containers"][0]["env"] if "DRAIN" in each["name"])
    assert pod["terminationGracePeriodSeconds"] > float(drain) + deadline
    assert float(load("compose.yaml")["services"]["server"]["stop_grace_period"].removesuffix("s")) > deadline


def test_images_are_of_this_version():
    for path in (*MANIFESTS, ROOT / "Dockerfile", ROOT / "docs/deploy.md"):
        assert set(re.findall(r"unsketch:(\d[\d.]*)-", path.read_text())) <= {PROJECT["project"]["version"]}
