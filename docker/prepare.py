"""Runs before the other containers: makes or renews the bundles, and the result's folder.

Its arguments are the sites' names, or their number. It is the only container that runs as root,
because only root can give a folder away, and the only one that sees the authority's key.
"""

import os
import pwd
import sys
from pathlib import Path

from sparsevote.common.errors import InputError
from sparsevote.common.network import tls
from sparsevote.common.network.authority import MANIFEST, Authority
from sparsevote.common.network.expiry import bundle_warnings

USER = pwd.getpwnam("sparsevote")
DAYS = 3650

AUTHORITY = Path("/authority")
BUNDLES = Path("/bundles")
RESULTS = Path("/results")
HOST_FILE = Path("/compose-file")  # its owner is taken for the user on the host


def site_names(arguments: list[str]) -> list[str]:
    if len(arguments) == 1 and arguments[0].isdecimal():
        return [f"site-{number}" for number in range(1, int(arguments[0]) + 1)]
    return arguments


def make_bundles(sites: list[str]) -> None:
    exists = (AUTHORITY / MANIFEST).exists()
    authority = Authority(AUTHORITY) if exists else Authority.create(AUTHORITY, DAYS)
    if authority.expiry_warnings():
        authority.renew_root(DAYS)

    def ensure(role: tls.Role, name: str, folder: Path, *hosts: str) -> None:
        if not (folder / tls.MANIFEST).exists():
            authority.issue(role, name, folder, DAYS, hosts)
            print(f"Made the bundle of {name}.")
        elif bundle_warnings(tls.load_bundle(folder)):
            authority.renew(folder, DAYS)
            print(f"Renewed the bundle of {name}.")
        for path in (folder, *folder.iterdir()):
            os.chown(path, USER.pw_uid, USER.pw_gid)

    ensure("center", "center", BUNDLES / "center", "center", "localhost")
    ensure("analyst", "analyst", BUNDLES / "analyst")
    for name in sites:
        ensure("site", name, BUNDLES / "sites" / name)


def share_results() -> None:
    """The host's user owns the folder, and so can delete it. The job writes through the group."""
    host = HOST_FILE.stat()
    if RESULTS.stat().st_uid == 0:  # as Docker leaves a folder that it had to create
        os.chown(RESULTS, host.st_uid, host.st_gid)
    folder = RESULTS / "compose"
    folder.mkdir(exist_ok=True)
    os.chown(folder, host.st_uid, USER.pw_gid)
    folder.chmod(0o775)


if __name__ == "__main__":
    try:
        make_bundles(site_names(sys.argv[1:]))
    except InputError as error:
        sys.exit(f"error: {error}")
    share_results()
