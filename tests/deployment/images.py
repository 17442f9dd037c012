"""Images under the names that Compose uses by default, with the machine's own left as they were."""

import os
import platform
import re
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.deployment.engine import CHECKOUT, docker, run, succeeds

IMAGE = "sparsevote"
DEFAULT_BASE = re.search(r"ARG BASE_IMAGE=(\S+)", (CHECKOUT / "Dockerfile").read_text())[1]


def exists(tag):
    return succeeds("docker", "image", "inspect", tag)


@contextmanager
def afterwards(script):
    """Runs a shell script when the block ends, even if this process is killed within it.

    The shell waits for the end of its input, which comes in either case.
    """
    command = ["sh", "-c", f"read _; exec >/dev/null 2>&1; {script}"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True):
        yield


@contextmanager
def vacated(tag):
    """Frees a tag for the block, and then gives it back to the image that had it."""
    if not exists(tag):
        with afterwards(f"docker rmi --force {tag}"):
            yield
        return
    aside = f"sparsevote-set-aside-{os.urandom(4).hex()}"
    docker("tag", tag, aside)
    with afterwards(f"docker rmi --force {tag}; docker tag {aside} {tag} && docker rmi {aside}"):
        docker("rmi", tag)
        yield


@contextmanager
def base_image(folder):
    """Gives the base's name. Where the default is absent, a stand-in has its tag for the block.

    A machine that cannot make the stand-in is left to pull the real one.
    """
    chosen = os.environ.get("BASE_IMAGE")
    can_bootstrap = os.getuid() == 0 and succeeds("debootstrap", "--version")
    if chosen or exists(DEFAULT_BASE) or not can_bootstrap:
        yield chosen or DEFAULT_BASE
        return
    with vacated(DEFAULT_BASE):
        make_stand_in(DEFAULT_BASE, folder)
        yield DEFAULT_BASE


def make_stand_in(tag, folder):
    """Imports this machine's own release, with Python and every wheel that the Dockerfile needs.

    apt and pip fetch as they are set up here, so the build itself needs no network.
    """
    root, wheels = folder / "root", folder / "wheels"
    with ThreadPoolExecutor() as pool:
        for step in pool.submit(bootstrap, root), pool.submit(download_wheels, wheels):
            step.result()
    wheels.rename(root / "wheels")
    settings = "ENV PATH=/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
    with subprocess.Popen(["tar", "-C", root, "-c", "."], stdout=subprocess.PIPE) as archive:
        docker("import", "--change", settings, "-", tag, stdin=archive.stdout)
    shutil.rmtree(root)


def bootstrap(root):
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    sources = ["apt-get", "indextargets", "--no-release-info", "--format", "$(REPO_URI)"]
    mirror = run(*sources, f"Release: {release}", "Created-By: Packages").split()[0]
    flags = ["--variant=minbase", "--include=python3-venv"]
    run("debootstrap", *flags, release, root, mirror, umask=0o022)
    shutil.rmtree(root / "var/cache/apt")


def download_wheels(folder):
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    python = re.search(r"Version: (3\.\d+)", run("apt-cache", "show", "python3"))[1]
    flags = ["--only-binary", ":all:", "--python-version", python, "--dest", folder]
    run(sys.executable, "-m", "pip", "download", *flags, *wanted)
