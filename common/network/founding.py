"""Plans the bundles that are made together with a new authority."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sparsevote.common.errors import InputError
from sparsevote.common.network.certificates import check_holder
from sparsevote.common.network.key_files import check_unused
from sparsevote.common.network.key_requests import read_public_key
from sparsevote.common.network.tls import Role


class PlannedBundle(NamedTuple):
    role: Role
    name: str
    out: Path
    hosts: Sequence[str] = ()
    request: str | None = None  # if the holder has made its own key


def plan_bundles(
    authority: Path, hosts: Sequence[str], analysts: Sequence[str], sites: Sequence[str]
) -> list[PlannedBundle]:
    """List the bundles to make. An analyst or a site is given as "NAME" or "NAME=KEY".

    All are checked before anything is written, so a mistyped command can be corrected and rerun.
    """
    planned = [PlannedBundle("center", "center", Path("center"), hosts)] if hosts else []
    planned += [_plan("analyst", entry) for entry in analysts]
    planned += [_plan("site", entry) for entry in sites]
    check_unused(authority)
    names, folders = set(), {authority.resolve()}
    for bundle in planned:
        check_holder(bundle.role, bundle.name, bundle.hosts)
        if bundle.name in names or bundle.out.resolve() in folders:
            raise InputError(f'The name "{bundle.name}" is used twice. Give each its own name.')
        names.add(bundle.name)
        folders.add(bundle.out.resolve())
        check_unused(bundle.out)
        if bundle.request is not None:
            read_public_key(bundle.request)  # raises InputError for a bad one
    return planned


def _plan(role: Role, entry: str) -> PlannedBundle:
    name, has_key, request = entry.partition("=")
    if has_key:
        return PlannedBundle(role, name, Path(f"{name}-signed"), request=request)
    return PlannedBundle(role, name, Path(name))
