"""The Dockerfile and the compose file, carried out on this machine without containers.

Their own commands and settings are used. Only addresses and paths are moved: to free ports on
loopback, and into a temporary folder.
"""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import pytest
import yaml

from harness.broker.kafka import Broker, free_port

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DOCKERFILE = DEPLOY / "Dockerfile"

_INSTALLED_AT = "/opt/stream-igmm"
_ALERTMANAGER_ADDRESS = "--web.listen-address=alertmanager:9093"
_PORTS = ("9092", "29092", "29093", "9464", "8464", "9090", "9093")
_HOSTS = r"\b(kafka|service|prometheus|alertmanager|localhost)(?=:\d)|0\.0\.0\.0"


def need(program):
    return shutil.which(program) or pytest.skip(f"there is no `{program}` on PATH")


def compose_file():
    """The file as Compose itself understands it."""
    plugin = ["docker", "compose"]
    has_plugin = (
        shutil.which("docker")
        and subprocess.run([*plugin, "version"], capture_output=True).returncode == 0
    )
    command = plugin if has_plugin else [need("docker-compose")]
    return json.loads(subprocess.check_output([*command, "config", "--format=json"], cwd=ROOT))


def instructions(dockerfile):
    found = defaultdict(list)
    for line in dockerfile.read_text().replace("\\\n", " ").splitlines():
        if line and not line.startswith("#"):
            name, _, rest = line.partition(" ")
            found[name].append(rest)
    return found


def build_image(folder):
    """Carry out the Dockerfile's steps. Gives the virtual environment that the image holds."""
    dockerfile, image = instructions(DOCKERFILE), folder / "opt"
    workdir = folder / "src"
    workdir.mkdir()
    for copy in dockerfile["COPY"]:
        *sources, target = copy.split()
        if not sources[0].startswith("--from"):
            for source in sources:
                how = shutil.copytree if (ROOT / source).is_dir() else shutil.copy
                how(ROOT / source, workdir / target)
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    # Compiling every module of SciPy and pandas would take longer than all the rest.
    environment = os.environ | {"PATH": path, "PIP_COMPILE": "0", "PIP_QUIET": "1"}
    for command in dockerfile["RUN"]:
        moved = command.replace(_INSTALLED_AT, str(image))
        subprocess.run(moved, shell=True, check=True, cwd=workdir, env=environment)
    shutil.rmtree(workdir)
    return image


class ComposeBroker(Broker):
    """Has the properties that the apache/kafka image makes of its environment, and no others."""

    def __init__(self, folder, environment):
        super().__init__(folder)
        self._properties = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): value
            for name, value in environment.items()
        }


class Stack:
    def __init__(self, folder, image):
        self.folder, self.image = folder, image
        self.services = compose_file()["services"]
        build = self.services["service"]["build"]
        assert Path(build["context"], build["dockerfile"]) == DOCKERFILE
        self.dockerfile = instructions(DOCKERFILE)
        self.ports = {port: free_port() for port in _PORTS}
        self.home = folder / "home"
        self.home.mkdir()
        self._processes = {}

    def moved(self, text):
        text = re.sub(_HOSTS, "127.0.0.1", text)
        text = re.sub(rf"\b({'|'.join(self.ports)})\b", lambda m: str(self.ports[m[0]]), text)
        text = text.replace("/var/lib/kafka", str(self.folder / "kafka"))
        text = text.replace("/var/lib/stream-igmm", str(self.folder))
        return text.replace(_INSTALLED_AT, str(self.image))

    def environment(self, service):
        pairs = (pair for line in self.dockerfile["ENV"] for pair in shlex.split(line))
        given = dict(pair.split("=", 1) for pair in pairs) | self.services[service]["environment"]
        moved = {name: self.moved(value) for name, value in given.items()}
        return moved | {"PATH": moved["PATH"].replace("$PATH", os.defpath), "HOME": str(self.home)}

    def broker(self):
        environment = self.services["kafka"]["environment"]
        moved = {name: self.moved(value) for name, value in environment.items()}
        return ComposeBroker(self.folder / "kafka", moved)

    def start(self, service, **settings):
        command = json.loads(self.dockerfile["ENTRYPOINT"][0]) + self.services[service]["command"]
        self._start(service, command, cwd=self.home, env=self.environment(service) | settings)

    def healthy(self, service="service"):
        """Whether the Dockerfile's HEALTHCHECK passes."""
        command = json.loads(self.dockerfile["HEALTHCHECK"][0].partition("CMD")[2])
        # Docker gives its client's proxy to every container. This one knows no /healthz.
        proxy = {"http_proxy": self.moved("http://prometheus:9090")}
        environment = self.environment(service) | proxy
        return subprocess.run(command, env=environment, capture_output=True).returncode == 0

    def start_prometheus(self, *, fire_at_once=False):
        service = self.services["prometheus"]
        [volume] = service["volumes"]
        config = shutil.copytree(volume["source"], self.folder / "prometheus") / "prometheus.yml"
        if fire_at_once:
            rules = config.with_name("rules.yml")
            rules.write_text(re.sub(r"(?m)^( +for:) \w+$", r"\1 0s", rules.read_text()))
        config.write_text(re.sub(r"interval: \d+s", "interval: 1s", self.moved(config.read_text())))
        self._start("prometheus", [need("prometheus"), *self._arguments("prometheus")])

    def _arguments(self, name):
        """The service's command, with its configuration and its data in a folder of its name."""
        service = self.services[name]
        paths = rf"(?<==)({service['volumes'][0]['target']}|/{name})"
        return [re.sub(paths, str(self.folder / name), self.moved(a)) for a in service["command"]]

    def start_alertmanager(self, adapt):
        """`adapt` changes the parsed configuration in place."""
        service, folder = self.services["alertmanager"], self.folder / "alertmanager"
        [volume] = service["volumes"]
        file = shutil.copytree(volume["source"], folder) / "alertmanager.yml"
        config = yaml.safe_load(file.read_text())
        adapt(config)
        file.write_text(yaml.safe_dump(config))
        arguments = self._arguments("alertmanager")
        assert {"--cluster.listen-address=", self.moved(_ALERTMANAGER_ADDRESS)} <= set(arguments)
        program = shutil.which("alertmanager") or need("prometheus-alertmanager")
        self._start("alertmanager", [program, *arguments])

    def get(self, url):
        """The page at a container's address, or None if it doesn't answer 200."""
        try:
            with build_opener(ProxyHandler({})).open(self.moved(url), timeout=10) as page:
                return page.read().decode()
        except OSError:
            for name, process in self._processes.items():
                assert process.poll() is None, (self.folder / f"{name}.log").read_text()
            return None

    def prometheus(self, path, **query):
        page = self.get(f"http://prometheus:9090/api/v1/{path}?{urlencode(query)}")
        return page and json.loads(page)["data"]

    def stop(self, name):
        """Send SIGTERM, as Docker does, and return the exit status."""
        self._processes[name].terminate()
        return self.wait(name)

    def wait(self, name):
        status = self._processes[name].wait(120)
        del self._processes[name]
        print((self.folder / f"{name}.log").read_text())
        return status

    def close(self):
        for process in self._processes.values():
            process.kill()
            process.wait()

    def _start(self, name, command, **options):
        with (self.folder / f"{name}.log").open("wb") as log:
            self._processes[name] = subprocess.Popen(command, stdout=log, stderr=log, **options)
