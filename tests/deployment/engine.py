"""Docker, a base image made without a registry, and a Compose project."""

import json
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

from tests.cluster import until

CHECKOUT = Path(__file__).resolve().parents[2]
HOST_USER = os.getuid() or 4321  # root hands its clone to someone who lacks root's powers


def run(*command, **options):
    """Returns stdout."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def docker(*arguments, **options):
    return run("docker", *arguments, **options)


def succeeds(*command, **options):
    found = shutil.which(command[0])
    return bool(found) and not subprocess.run(command, capture_output=True, **options).returncode


def compose_command():
    """$COMPOSE, or else the newest Compose that is installed."""
    if chosen := os.environ.get("COMPOSE"):
        return shlex.split(chosen)
    known = ["docker", "compose"], ["docker-compose"]
    return next((command for command in known if succeeds(*command, "version")), None)


def can_bootstrap():
    return os.getuid() == 0 and succeeds("debootstrap", "--version")


def bootstrap_base(tag, root):
    """This machine's own release with Python, and every wheel that the Dockerfile asks for.

    apt and pip fetch as they are set up here, so the build itself needs no network.
    """
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    sources = ["apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)"]
    mirror = run(*sources, f"Release: {release}", "Created-By: Packages").split()[0]
    run("debootstrap", "--variant=minbase", "--include=python3-venv", release, root, mirror)
    shutil.rmtree(root / "var/cache/apt")

    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    python = (root / "usr/bin/python3").readlink().name.removeprefix("python")
    flags = ["--only-binary", ":all:", "--python-version", python, "--dest", root / "wheels"]
    run(sys.executable, "-m", "pip", "download", *flags, *wanted)

    settings = "ENV PATH=/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    with subprocess.Popen(["tar", "-C", root, "-c", "."], stdout=subprocess.PIPE) as archive:
        docker("import", "--change", settings, "-", tag, stdin=archive.stdout)
    shutil.rmtree(root)


class Container:
    def __init__(self, identifier):
        self.id = identifier

    @property
    def state(self):
        return json.loads(docker("inspect", "--format", "{{json .State}}", self.id))

    @property
    def log(self):
        """Since its latest start."""
        command = ["docker", "logs", "--since", self.state["StartedAt"], self.id]
        return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)

    def shell(self, script):
        return docker("exec", self.id, "sh", "-ec", script)

    def expect(self, text):
        until(lambda: text in self.log or not self.state["Running"], repr(text))
        assert text in self.log, self.log

    def wait(self):
        assert docker("wait", self.id) == "0\n", self.log


class Project:
    """One Compose file in a fresh copy of the checkout. Leaving it removes all that it made."""

    def __init__(self, folder, file, **env):
        self.folder = folder / "clone"
        shutil.copytree(CHECKOUT, self.folder, ignore=_not_source)
        for path in self.folder, self.folder / file:
            os.chown(path, HOST_USER, -1)
        self.env = env
        self._command = [*compose_command(), "-f", file, "-p", f"sparsevote{os.urandom(4).hex()}"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.compose("down", "--volumes", "--timeout", "0")

    def compose(self, *arguments):
        return run(*self._command, *arguments, cwd=self.folder, env=os.environ | self.env)

    def containers(self, service):
        return [Container(line) for line in self.compose("ps", "--all", "-q", service).split()]

    def container(self, service):
        (only,) = self.containers(service)
        return only


def _not_source(_, names):
    made_here = (".git", ".venv", "build", "data", "results")
    return [name for name in names if name in made_here or name.endswith(("_cache", "cache__"))]
