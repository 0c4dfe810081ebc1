"""The manifests as `kustomize` builds them, and their containers run as ordinary processes."""

import base64
import os
import re
import shutil
import subprocess
from urllib.request import ProxyHandler, build_opener

import kubernetes_validate
import pytest
import yaml
from kubernetes_validate.utils import latest_version

from harness.broker.kafka import free_port, wait_until
from harness.broker.service import STREAM_IGMM
from stream_igmm.console.access.settings import DEFAULT_PORT
from tests.deploy.stack import DEPLOY, DOCKERFILE, ROOT, instructions, need

pytestmark = pytest.mark.tools


def build(folder):
    text = subprocess.check_output([need("kustomize"), "build", folder], text=True)
    return list(yaml.safe_load_all(text))


def of_kind(resources, kind):
    return [each for each in resources if each["kind"] == kind]


@pytest.fixture(scope="module")
def resources(tmp_path_factory):
    """Of the overlay that the manual gives."""
    top = tmp_path_factory.mktemp("repository")
    shutil.copytree(DEPLOY / "kubernetes", top / "deploy/kubernetes")
    manual = (ROOT / "docs/running.md").read_text()
    [overlay] = re.findall(r"```yaml\n(.*?)```", manual, re.S)
    [console_settings] = re.findall(r"```ini\n(.*?)```", manual, re.S)
    folder = top / "production"
    folder.mkdir()
    (folder / "kustomization.yaml").write_text(overlay)
    (folder / "kafka.properties").write_text("client.id=from-the-secret\n")
    (folder / "urls.txt").write_text(f"json://127.0.0.1:{free_port()}\n")
    (folder / "console.env").write_text(console_settings)
    return build(folder)


@pytest.mark.parametrize("version", ["1.30", latest_version()])
def test_the_base_and_the_overlay_are_valid(resources, version):
    base = build(DEPLOY / "kubernetes")
    assert (len(of_kind(base, "Deployment")), len(of_kind(resources, "Deployment"))) == (1, 3)
    for resource in [*base, *resources]:
        kubernetes_validate.validate(resource, version, strict=True)


def test_every_pod_is_limited_and_unprivileged(resources):
    for deployment in of_kind(resources, "Deployment"):
        pod = deployment["spec"]["template"]["spec"]
        [container] = pod["containers"]
        user = "{runAsUser}:{runAsGroup}".format_map(pod["securityContext"])
        assert [user] == instructions(DOCKERFILE)["USER"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["enableServiceLinks"] is False
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["limits"].keys() == {"cpu", "memory"}
        assert container["image"] == "registry.example.com/stream-igmm:1"


def test_each_service_selects_its_own_pods(resources):
    pods = {
        each["metadata"]["name"]: each["spec"]["template"]["metadata"]["labels"].items()
        for each in of_kind(resources, "Deployment")
    }
    for service in of_kind(resources, "Service"):
        selected = [name for name in pods if service["spec"]["selector"].items() <= pods[name]]
        assert selected == [service["metadata"]["name"]]


def mount_secrets(resources, pod, root):
    secrets = {each["metadata"]["name"]: each["data"] for each in of_kind(resources, "Secret")}
    paths = {mount["name"]: mount["mountPath"] for mount in pod["containers"][0]["volumeMounts"]}
    for volume in pod["volumes"]:
        folder = root / paths[volume["name"]].lstrip("/")
        folder.mkdir(parents=True)
        if "secret" in volume:
            for name, content in secrets[volume["secret"]["secretName"]].items():
                (folder / name).write_bytes(base64.b64decode(content))


def variables_of(resources, container):
    data = {(each["kind"], each["metadata"]["name"]): each.get("data") for each in resources}
    for source in container["envFrom"]:
        if "configMapRef" in source:
            yield from data["ConfigMap", source["configMapRef"]["name"]].items()
        else:
            for name, value in data["Secret", source["secretRef"]["name"]].items():
                yield name, base64.b64decode(value).decode()


@pytest.mark.parametrize("name", ["stream-igmm", "stream-igmm-notify", "stream-igmm-console"])
def test_a_container_starts_and_passes_its_probes(resources, name, connection, deploy, tmp_path):
    deploy(partitions=4)
    [deployment] = [d for d in of_kind(resources, "Deployment") if d["metadata"]["name"] == name]
    pod = deployment["spec"]["template"]["spec"]
    [container], port = pod["containers"], free_port()
    [declared] = container["ports"]
    if container["name"] == "console":
        assert declared["containerPort"] == DEFAULT_PORT
    else:
        assert f"METRICS_PORT={declared['containerPort']}" in instructions(DOCKERFILE)["ENV"][0]
    mount_secrets(resources, pod, tmp_path)

    def moved(text):
        return text.replace("/etc/", f"{tmp_path}/etc/")

    def passes(probe):
        assert process.poll() is None
        request = container[probe]["httpGet"]
        assert request["port"] == declared["name"]
        try:
            with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{request['path']}"):
                return True
        except OSError:
            return False

    variables = {key: moved(value) for key, value in variables_of(resources, container)} | {
        "STREAM_IGMM_BOOTSTRAP_SERVERS": connection.bootstrap_servers,
        "STREAM_IGMM_PREFIX": connection.prefix,
        "STREAM_IGMM_METRICS_PORT": str(port),
        "STREAM_IGMM_PORT": str(port),
        "STREAM_IGMM_HOST": "127.0.0.1",
        "STREAM_IGMM_STORE": str(tmp_path / "console.db"),
    }
    command = [STREAM_IGMM, *map(moved, container["args"])]
    with subprocess.Popen(command, env=os.environ | variables) as process:
        try:
            probes = ("startupProbe", "livenessProbe", "readinessProbe")
            wait_until(lambda: all(map(passes, probes)), "the probes to pass")
        finally:
            process.terminate()
    assert process.returncode == 0
