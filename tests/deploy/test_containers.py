"""The manifests against their schemas, and their containers' commands as local processes."""

import contextlib
import os
import re
import shutil
import ssl
import subprocess
import tomllib
from importlib.util import find_spec
from pathlib import Path

import httpx
import numpy as np
import pytest
import yaml
from packaging.requirements import Requirement

import molrec_dist as mr
from tests.extras import require, require_module
from tests.processes import Process, free_port
from tests.waiting import wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
KUSTOMIZATION = yaml.safe_load((DEPLOY / "kubernetes" / "kustomization.yaml").read_text())
MANIFESTS = [
    manifest
    for name in KUSTOMIZATION["resources"]
    for manifest in yaml.safe_load_all((DEPLOY / "kubernetes" / name).read_text())
]


def pods(node):
    if isinstance(node, dict) and "containers" in node:
        yield node
    elif isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from pods(child)


def strict(schema):
    """Kubernetes drops a misspelt field of a custom resource in silence."""
    if not isinstance(schema, dict):
        return schema
    closed = (
        {"additionalProperties": False}
        if isinstance(schema.get("properties"), dict) and "type" in schema
        else {}
    )
    return closed | {key: strict(value) for key, value in schema.items()}


def validate(manifest):
    if not manifest["apiVersion"].startswith("kubernetes.dask.org"):
        return require_module("kubernetes_validate").validate(manifest, "1.33", strict=True)
    require(found := find_spec("dask_kubernetes"), "dask-kubernetes")
    (path,) = Path(found.origin).parent.glob(f"**/crds/{manifest['kind'].lower()}.yaml")
    schema = yaml.safe_load(path.read_text())["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
    return require_module("jsonschema").validate(
        manifest["spec"], strict(schema["properties"]["spec"])
    )


@pytest.mark.parametrize(
    "manifest", MANIFESTS, ids=lambda each: f"{each['kind']}-{each['metadata']['name']}"
)
def test_manifests_fit_their_schemas(manifest):
    validate(manifest)
    with pytest.raises(Exception, match="misspelt"):
        validate(manifest | {"spec": manifest.get("spec", {}) | {"misspelt": 1}})
    for pod in pods(manifest):
        validate({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}, "spec": pod})
        assert pod["securityContext"]["runAsNonRoot"]


def test_the_dockerfile_asks_for_extras_that_exist():
    extras = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    asked = ",".join(re.findall(r"/source\[(.*?)\]", (DEPLOY / "Dockerfile").read_text()))
    assert {"gpu"} < set(asked.split(",")) <= set(extras)


def kubernetes_containers():
    generated = {each["name"]: each["files"] for each in KUSTOMIZATION["secretGenerator"]}
    for pod in pods(MANIFESTS):
        (container,) = pod["containers"]
        secrets = {
            v["name"]: generated[v["secret"]["secretName"]] for v in pod["volumes"] if "secret" in v
        }
        mounted = [
            f"{mount['mountPath']}/{Path(file).name}"
            for mount in container["volumeMounts"]
            for file in secrets.get(mount["name"], [])
        ]
        env = {each["name"]: each["value"] for each in container.get("env", []) if "value" in each}
        probe = container["livenessProbe"]["httpGet"]
        (port,) = (
            each["containerPort"] for each in container["ports"] if each["name"] == probe["port"]
        )
        yield (
            container["args"],
            mounted,
            env,
            f"{probe.get('scheme', 'http').lower()}://0.0.0.0:{port}{probe['path']}",
        )


def compose_containers():
    for name, each in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].items():
        probe = "https://0.0.0.0:8750/health" if name == "service" else None
        if "profiles" not in each:
            yield each["command"], [f"/run/secrets/{file}" for file in each["secrets"]], {}, probe


@pytest.mark.parametrize("containers", [kubernetes_containers, compose_containers])
def test_container_commands_run_a_job_over_tls(containers, tmp_path, monkeypatch):
    subprocess.run([DEPLOY / "make-secrets.sh", secrets := tmp_path / "secrets"], check=True)
    ports = {port: str(free_port()) for port in ("8786", "8787", "8750")}
    monkeypatch.setenv("MOLREC_TOKEN", token := (secrets / "token").read_text())
    trust = ssl.create_default_context(cafile=secrets / "ca.pem")

    def local(text, mounted):
        for path in mounted:
            text = text.replace(path, str(secrets / Path(path).name))
        text = re.sub(r"0\.0\.0\.0|(?<=//)[\w-]*scheduler", "127.0.0.1", text)
        text = re.sub(r"(?<=[:=])87\d\d", lambda port: ports[port[0]], text)
        return text.replace("=/workspace", f"={tmp_path}/workspace").replace(
            "$(DASK_WORKER_NAME)", ports["8788"]
        )

    def answers(url):
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(url, verify=trust, trust_env=False).is_success

    with contextlib.ExitStack() as stack:
        for command, mounted, env, probe in containers():
            ports["8788"] = str(free_port())
            command, env = [local(word, mounted) for word in command], env | {"MOLREC_TOKEN": token}
            process = stack.enter_context(
                Process(command, tmp_path / "log", env=env, port=int(ports["8786"]))
            ).ready()
            if probe:
                wait_until(lambda: answers(local(probe, [])) or not process.is_alive)  # noqa: B023
            assert process.is_alive, process.log.read_text()
        if containers is kubernetes_containers:
            assert answers(f"http://127.0.0.1:{ports['8787']}/api/v1/adaptive_target")
        url = f"https://localhost:{ports['8750']}"
        with pytest.raises(mr.InputError, match="MOLREC_CA_FILE"):
            mr.connect(url)
        monkeypatch.setenv("MOLREC_CA_FILE", str(secrets / "ca.pem"))
        with mr.connect(url) as session:
            result = session.traces(
                np.ones((3, 9)), steps="ewma:weight=1", out=tmp_path / "r.zarr"
            ).result()
        assert (result["ewma"] == 1).all()


@pytest.mark.parametrize(
    ("stand_in", "message"),
    [
        # OpenSSL 1.1 and LibreSSL cannot sign with `req`.
        ('case "$*" in req*-CA*) echo "unknown option -CA" >&2; exit 1;; esac', ""),
        ('echo "cannot load the configuration" >&2; exit 1', "cannot load the configuration"),
    ],
)
def test_secrets_need_no_recent_openssl_and_show_its_errors(tmp_path, stand_in, message):
    require(real := shutil.which("openssl"), "openssl")
    (tmp_path / "openssl").write_text(f'#!/bin/sh\n{stand_in}\nexec {real} "$@"\n')
    (tmp_path / "openssl").chmod(0o755)
    script = DEPLOY / "make-secrets.sh"
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    ended = subprocess.run(
        ["sh", script, "s"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert bool(ended.returncode) == bool(message) and message in ended.stderr
    if not message:
        check = [real, "verify", "-x509_strict", "-CAfile", "ca.pem", "service.pem", "dask.pem"]
        subprocess.run(check, cwd=tmp_path / "s", check=True)


def test_the_gpu_extra_asks_windows_for_nothing_that_only_linux_has():
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    wanted = [Requirement(line) for line in project["optional-dependencies"]["gpu"]]
    for platform in ("linux", "win32"):
        names = {
            r.name for r in wanted if not r.marker or r.marker.evaluate({"sys_platform": platform})
        }
        assert "cupy-cuda12x" in names and ("dask-cuda" in names) == (platform == "linux")
