"""Runs the commands of the three-hosts guide, as docs/deployment.md has them, in containers."""

import json
import os
import re
import shlex
import subprocess

import pytest

from tests.cluster import until
from tests.deployment.engine import CHECKOUT, Container, docker, succeeds
from tests.problems import TRUTH, make_frames

pytestmark = [pytest.mark.compose, pytest.mark.timeout(900)]

HOSTS = ("hub", "oslo", "lyon")
SERVERS = {"center": "listens on", "worker": "joined the center"}


def guide():
    """Each command with its host. A block counts if its first line is "# on HOST"."""
    text = (CHECKOUT / "docs/deployment.md").read_text()
    for host, block in re.findall(r"```sh\n# on (\w+)\n(.*?)```", text, re.DOTALL):
        for line in block.splitlines():
            yield host, shlex.split(line, comments=True)


@pytest.fixture
def hosts(images):
    """Three hosts with sparsevote installed, on a network that leads nowhere else."""
    image = images["SPARSEVOTE_IMAGE"]
    if not succeeds("docker", "image", "inspect", image):
        docker("build", "--build-arg", "BASE_IMAGE", "-t", image, CHECKOUT, env=os.environ | images)
    network = f"sparsevote-guide-{os.urandom(4).hex()}"
    docker("network", "create", "--internal", network)
    started = {}
    try:
        for name in HOSTS:
            where = ["--network", network, "--network-alias", f"{name}.example.org"]
            started[name] = Container(docker("run", "-d", *where, image, "sleep", "900").strip())
        yield started
    finally:
        for host in started.values():
            docker("rm", "--force", host.id)
        docker("network", "rm", network)


def scp(hosts, here, arguments):
    """Stands in for scp, as the hosts have no SSH."""

    def located(argument):
        host, _, path = argument.rpartition(":")
        return hosts[host.removesuffix(".example.org") or here].id, path or "."

    *sources, (target, folder) = (located(word) for word in arguments if word != "-r")
    for source, path in sources:
        pack = f"cd $(dirname {path}) && tar -c $(basename -a {path})"
        with subprocess.Popen(
            ["docker", "exec", source, "sh", "-c", pack], stdout=subprocess.PIPE
        ) as archive:
            docker("exec", "-i", target, "tar", "-x", "-C", folder, stdin=archive.stdout)
        assert archive.returncode == 0


def start_server(host, command):
    host.shell(f"touch log; {shlex.join(command)} >log 2>&1 &")
    until(lambda: re.search(f"{SERVERS[command[1]]}|error", host.shell("cat log")), command)
    assert SERVERS[command[1]] in host.shell("cat log")


def test_the_guide_leads_from_three_hosts_to_a_result_and_a_revocation(hosts):
    for site, frame in zip(HOSTS[1:], make_frames().values(), strict=False):
        table = frame.rename(columns={"y": "dose"}).to_csv(index=False)
        docker("exec", "-i", hosts[site].id, "tee", "visits.csv", input=table)

    for host, command in guide():
        if command[0] == "scp":
            scp(hosts, host, command[1:])
        elif command[1] in SERVERS:
            start_server(hosts[host], command)
        else:
            hosts[host].shell(shlex.join(command))

    result = json.loads(hosts["hub"].shell("cat results/result.json"))
    assert {site["name"] for site in result["sites"]} == {"oslo", "lyon"}
    values = {each["name"]: each["value"] for each in result["coefficients"]}
    assert values == pytest.approx(TRUTH, abs=0.1)
    until(lambda: "revoked" in hosts["oslo"].shell("cat log"), "oslo to be expelled")
    assert "revoked" not in hosts["lyon"].shell("cat log")
