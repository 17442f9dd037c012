"""Installs of sparsevote: today's, and an earlier release taken from git history."""

import json
import subprocess
import sys
import venv
from dataclasses import dataclass
from pathlib import Path

from tests.cluster import COMMAND

FIRST_RELEASE = "0a1915b1fd262fd747d40efb73d6f0935d92c7f8"
CHECKOUT = Path(__file__).resolve().parents[2]


def _run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command}\n{done.stdout}\n{done.stderr}"
    return done.stdout


@dataclass(frozen=True)
class Install:
    """`command` starts its `sparsevote`, and can be given to the methods of a `Cluster`."""

    python: Path
    command: list

    def run(self, *arguments, **options):
        """Runs a command that must succeed, and returns its stdout."""
        return _run(*self.command, *arguments, **options)

    def program(self, source, *arguments, **options):
        """Runs Python source that prints JSON, and returns the value."""
        return json.loads(_run(self.python, "-P", "-c", source, *arguments, **options))


TODAY = Install(Path(sys.executable), COMMAND)


def in_history(commit):
    """Whether this clone has the commit. If git cannot tell, that is a failure and not a no."""
    if not (CHECKOUT / ".git").exists():
        return False
    answer = _run("git", "cat-file", "--batch-check", input=commit, cwd=CHECKOUT)
    return answer.split()[1] != "missing"


def install(commit, folder):
    """Installs a commit in a new environment, which borrows this one's libraries."""
    archive, environment = folder / "source.tar", folder / "env"
    _run("git", "archive", "--prefix=source/", "--output", archive, commit, cwd=CHECKOUT)
    venv.create(environment, symlinks=True)
    python = environment / "bin" / "python"
    _run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", archive)

    [packages] = environment.glob("lib/python*/site-packages")
    libraries = [path for path in sys.path if path.endswith(("site-packages", "dist-packages"))]
    (packages / "borrowed.pth").write_text("\n".join(libraries))

    where = _run(python, "-P", "-c", "import sparsevote.worker as w; print(w.__file__)")
    assert where.startswith(str(packages)), f"another sparsevote hides the release: {where}"
    return Install(python, [str(python.with_name("sparsevote"))])
