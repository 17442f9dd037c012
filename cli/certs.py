"""sparsevote certs"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option, Typer

from sparsevote.cli.terminal import note

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

certs = Typer(
    name="certs",
    no_args_is_help=True,
    help="""Make and revoke the certificates of a center, its sites and its analysts.

    \b
    sparsevote certs init
    sparsevote certs center --host hub.example.org
    sparsevote certs site oslo
    sparsevote certs analyst ada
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
def init(folder: AuthorityFolder = _AUTHORITY, days: Days = _AUTHORITY_DAYS) -> None:
    """Start an authority, which signs all other certificates."""
    from sparsevote.authority import Authority

    Authority.create(folder, days)
    note(f"Wrote a new authority to {folder}. Keep it private: whoever has it can let anyone in.")


@certs.command()
def center(
    hosts: Hosts,
    out: Out = Path("center"),
    folder: AuthorityFolder = _AUTHORITY,
    days: Days = _DAYS,
) -> None:
    """Make the center's bundle."""
    from sparsevote.authority import Authority

    _announce(Authority(folder).issue("center", "center", out, days, hosts or ()), out)


@certs.command()
def site(
    name: Name, out: NamedOut = None, folder: AuthorityFolder = _AUTHORITY, days: Days = _DAYS
) -> None:
    """Make a site's bundle. It can vote, and cannot submit jobs."""
    from sparsevote.authority import Authority

    out = out or Path(name)
    _announce(Authority(folder).issue("site", name, out, days), out)


@certs.command()
def analyst(
    name: Name, out: NamedOut = None, folder: AuthorityFolder = _AUTHORITY, days: Days = _DAYS
) -> None:
    """Make an analyst's bundle. It can submit jobs, and cannot vote."""
    from sparsevote.authority import Authority

    out = out or Path(name)
    _announce(Authority(folder).issue("analyst", name, out, days), out)


@certs.command()
def request(out: Out) -> None:
    """Make a key that stays on this host, and a request to have it signed."""
    from sparsevote.authority import key_fingerprint, make_request
    from sparsevote.common.tls import REQUEST

    note(f"Wrote a key with the fingerprint {key_fingerprint(make_request(out))}.")
    note(f"Send {out / REQUEST} to the authority's keeper, and copy what comes back into {out}.")


@certs.command()
def sign(
    request: Annotated[Path, Argument(help="The file that `certs request` wrote.")],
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
    from sparsevote.authority import Authority, key_fingerprint

    out = out or Path(f"{name}-signed")
    certificate = Authority(folder).sign(request, role, name, out, days, hosts or ())
    _announce(certificate, out)
    note(f"Send its files back, if the requester's fingerprint is {key_fingerprint(certificate)}.")


@certs.command()
def revoke(
    name: Annotated[str, Argument(help="A site or an analyst.")],
    update: Annotated[
        Path | None, Option(help="The center's bundle, to put the new list in.", metavar="DIR")
    ] = None,
    folder: AuthorityFolder = _AUTHORITY,
) -> None:
    """Revoke every certificate issued to a name. The center needs no restart."""
    from sparsevote.authority import Authority
    from sparsevote.common.tls import REVOKED

    authority = Authority(folder)
    for peer in authority.revoke(name):
        note(f"Revoked certificate {peer.serial:x} of {peer.role} {peer.name}.")
    if update is None:
        note(f"The center does not know yet: copy {folder / REVOKED} into its bundle.")
    else:
        authority.update(update)
        note(f"Updated {update / REVOKED}. A center that runs on it follows within seconds.")


def _announce(certificate: "Certificate", out: Path) -> None:
    from sparsevote.common.tls import peer_of

    peer = peer_of(certificate)
    holder = "the center" if peer.role == "center" else f"{peer.role} {peer.name}"
    note(f"Wrote {out} for {holder}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")
