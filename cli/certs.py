"""sparsevote certs"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from sparsevote.cli.terminal import note
from sparsevote.common.errors import InputError

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

    from sparsevote.common.network.authority import Authority
    from sparsevote.common.network.tls import Role

certs = Typer(
    name="certs",
    no_args_is_help=True,
    help="""Make, renew and revoke the certificates of a center, its sites and its analysts.

    \b
    sparsevote certs init --host hub.example.org --analyst ada --site oslo --site lyon
    sparsevote certs site bergen
    sparsevote certs renew center oslo
    """,
)

_AUTHORITY = Path("authority")
_AUTHORITY_DAYS = 7300
_DAYS = 730

AuthorityFolder = Annotated[
    Path,
    Option(
        "--authority", help="The authority's folder.", envvar="SPARSEVOTE_AUTHORITY", metavar="DIR"
    ),
]
Days = Annotated[int, Option(min=1, max=36_500, help="How long it is valid.")]
Hosts = Annotated[
    list[str] | None,
    Option("--host", help="What sites dial to reach the center. May repeat.", metavar="NAME_OR_IP"),
]
Name = Annotated[str, Argument(help="The name that the center and its results will show.")]
Out = Annotated[Path, Option(help="The bundle's folder.", metavar="DIR")]
NamedOut = Annotated[
    Path | None, Option(help="The bundle's folder.", metavar="DIR", show_default="NAME")
]


@certs.command()
def init(
    folder: AuthorityFolder = _AUTHORITY,
    days: Annotated[
        int, Option(min=1, max=36_500, help="How long the authority is valid.")
    ] = _AUTHORITY_DAYS,
    hosts: Hosts = None,
    analysts: Annotated[
        list[str] | None,
        Option("--analyst", help="Make this analyst's bundle. May repeat.", metavar="NAME[=KEY]"),
    ] = None,
    sites: Annotated[
        list[str] | None,
        Option("--site", help="Make this site's bundle. May repeat.", metavar="NAME[=KEY]"),
    ] = None,
) -> None:
    """Start an authority, which signs all other certificates, and make the first bundles.

    With --host it makes the center's bundle. KEY is for a holder who made a key with
    `certs request`: give the public key that this printed, or the request's file.
    """
    from sparsevote.common.network.authority import Authority
    from sparsevote.common.network.founding import plan_bundles

    planned = plan_bundles(folder, hosts or (), analysts or (), sites or ())
    authority = Authority.create(folder, days)
    note(f"Wrote a new authority to {folder}. Keep it private: whoever has it can let anyone in.")
    for role, name, out, its_hosts, request in planned:
        if request is None:
            _announce(authority.issue(role, name, out, _DAYS, its_hosts), out)
        else:
            _announce_signed(authority.sign(request, role, name, out, _DAYS), out)
    _warn_of_expiry(authority)


@certs.command()
def center(
    hosts: Hosts,
    out: Out = Path("center"),
    folder: AuthorityFolder = _AUTHORITY,
    days: Days = _DAYS,
) -> None:
    """Make the center's bundle."""
    _issue(folder, "center", "center", out, days, hosts or ())


@certs.command()
def site(
    name: Name, out: NamedOut = None, folder: AuthorityFolder = _AUTHORITY, days: Days = _DAYS
) -> None:
    """Make a site's bundle. It can vote, and cannot submit jobs."""
    _issue(folder, "site", name, out or Path(name), days)


@certs.command()
def analyst(
    name: Name, out: NamedOut = None, folder: AuthorityFolder = _AUTHORITY, days: Days = _DAYS
) -> None:
    """Make an analyst's bundle. It can submit jobs, and cannot vote."""
    _issue(folder, "analyst", name, out or Path(name), days)


@certs.command()
def request(out: Out) -> None:
    """Make a key that stays on this host, and a request to have it signed."""
    from sparsevote.common.network.key_requests import (
        key_fingerprint,
        make_request,
        public_key_word,
    )
    from sparsevote.common.network.tls import REQUEST

    made = make_request(out)
    note(f"Wrote a key with the fingerprint {key_fingerprint(made)}.")
    note(f"Send {out / REQUEST} to the authority's keeper, and copy what comes back into {out}.")
    note("In place of that file, you can send this public key:")
    print(public_key_word(made))


@certs.command()
def sign(
    request: Annotated[
        str, Argument(help="The file that `certs request` wrote, or the key that it printed.")
    ],
    role: Annotated[Literal["site", "analyst", "center"], Option(help="What its holder may do.")],
    name: Annotated[str, Option(help="The name that its holder will have.")],
    hosts: Hosts = None,
    out: Annotated[
        Path | None, Option(help="The reply's folder.", metavar="DIR", show_default="NAME-signed")
    ] = None,
    folder: AuthorityFolder = _AUTHORITY,
    days: Days = _DAYS,
) -> None:
    """Sign a request. You decide the role and the name, whatever the request says."""
    from sparsevote.common.network.authority import Authority

    out = out or Path(f"{name}-signed")
    authority = Authority(folder)
    _warn_of_expiry(authority)
    _announce_signed(authority.sign(request, role, name, out, days, hosts or ()), out)


@certs.command()
def renew(
    folders: Annotated[
        list[Path], Argument(help="Bundles, or the authority's folder.", metavar="DIR...")
    ],
    hosts: Annotated[
        list[str] | None,
        Option("--host", help="Add a host to a center's bundle. May repeat.", metavar="NAME_OR_IP"),
    ] = None,
    folder: AuthorityFolder = _AUTHORITY,
    days: Annotated[
        int | None,
        Option(
            min=1,
            max=36_500,
            help="How long each is valid.",
            show_default=f"{_DAYS}, or {_AUTHORITY_DAYS} for the authority",
        ),
    ] = None,
) -> None:
    """Give bundles, or the authority, new dates. Keys, names and roles stay as they are.

    For a bundle on another host, renew a folder with a copy of its cert.pem, and send it back.
    """
    from sparsevote.common.network.authority import MANIFEST, Authority

    bundles = [each for each in folders if not (each / MANIFEST).exists()]
    if hosts and len(bundles) != 1:
        raise InputError("--host adds to the center's bundle. Give that bundle, and no other.")
    # The authority goes first, because no bundle outlasts it.
    for each in folders:
        if each not in bundles:
            end = Authority(each).renew_root(days or _AUTHORITY_DAYS).not_valid_after_utc
            note(f"Renewed the authority in {each}, valid until {end:%Y-%m-%d}.")
            note("A bundle keeps the old date until it is renewed too.")
    if bundles:
        authority = Authority(folder)
        for bundle in bundles:
            _announce(authority.renew(bundle, days or _DAYS, hosts or ()), bundle)
        note("Copy the new files to wherever a bundle is in use, and restart what runs on it.")
        _warn_of_expiry(authority)


@certs.command()
def revoke(
    name: Annotated[str, Argument(help="A site or an analyst.")],
    update: Annotated[
        Path | None, Option(help="The center's bundle, to put the new list in.", metavar="DIR")
    ] = None,
    folder: AuthorityFolder = _AUTHORITY,
) -> None:
    """Revoke every certificate issued to a name. The center needs no restart."""
    from sparsevote.common.network.authority import Authority
    from sparsevote.common.network.tls import REVOKED

    authority = Authority(folder)
    for peer in authority.revoke(name):
        note(f"Revoked certificate {peer.serial:x} of {peer.role} {peer.name}.")
    if update is None:
        note(f"The center does not know yet: copy {folder / REVOKED} into its bundle.")
    else:
        authority.update(update)
        note(f"Updated {update / REVOKED}. A center that runs on it follows within seconds.")


def _issue(
    folder: Path, role: "Role", name: str, out: Path, days: int, hosts: Sequence[str] = ()
) -> None:
    from sparsevote.common.network.authority import Authority

    authority = Authority(folder)
    _announce(authority.issue(role, name, out, days, hosts), out)
    _warn_of_expiry(authority)


def _warn_of_expiry(authority: "Authority") -> None:
    for warning in authority.expiry_warnings():
        note(f"warning: {warning}")


def _announce_signed(certificate: "Certificate", out: Path) -> None:
    from sparsevote.common.network.key_requests import key_fingerprint

    _announce(certificate, out)
    note(f"Send its files back, if the requester's fingerprint is {key_fingerprint(certificate)}.")


def _announce(certificate: "Certificate", out: Path) -> None:
    from sparsevote.common.network.tls import peer_of

    peer = peer_of(certificate)
    holder = "the center" if peer.role == "center" else f"{peer.role} {peer.name}"
    note(f"Wrote {out} for {holder}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")
