"""Pairwise masks that cancel in the sum over all sites, after Bonawitz et al. (2017).

Each pair of sites agrees on a secret by X25519. For each request, HKDF turns that secret into a key
and ChaCha20 stretches the key into a mask. The site whose name comes first adds the mask to its
answer, and the other subtracts it. All arithmetic is modulo 256 to the power of the length.
"""

import hashlib
from collections.abc import Iterable, Sequence

from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from sparsevote.common.stubs import site_pb2 as pb

LEAST_SITES = 3  # of two, each could work out the other's answer from the sum
MOST_SITES = 256  # the work grows with the square of the number

_NONCE = bytes(16)  # a key is used once, so its nonce need not vary
_ANY_JOB = 0


def digest_of_peers(peers: Iterable[pb.PeersRequest.Peer]) -> bytes:
    """A hash of the sites of a sum, with their row counts and keys."""
    digest = hashlib.sha256()
    for peer in peers:
        entry = statement(_ANY_JOB, peer.name, peer.rows, peer.key.public_key)
        digest.update(hashlib.sha256(entry).digest())
    return digest.digest()


def statement(job: int, site: str, rows: int, public_key: bytes) -> bytes:
    """What a site signs to vouch for its key."""
    return b"sparsevote key %d %d %b %b" % (job, rows, public_key.hex().encode(), site.encode())


def masked(
    value: int, length: int, secrets: Sequence[tuple[bytes, bool]], request: pb.Request
) -> bytes:
    """`value` as `length` bytes, under one mask for each other site.

    Each of `secrets` is the secret shared with one site, and whether to add or subtract its mask.
    """
    context = b"sparsevote mask " + hashlib.sha256(_common_part(request)).digest()
    for secret, adds in secrets:
        key = HKDF(SHA256(), 32, salt=None, info=context).derive(secret)
        stream = Cipher(ChaCha20(key, _NONCE), mode=None).encryptor().update(bytes(length))
        mask = int.from_bytes(stream, "little")
        value += mask if adds else -mask
    return (value & ((1 << 8 * length) - 1)).to_bytes(length, "little")


def add_up(replies: Iterable[bytes]) -> int:
    """The sum of all sites' masked answers, in which no mask is left."""
    return sum(int.from_bytes(reply, "little") for reply in replies)


def _common_part(request: pb.Request) -> bytes:
    """What the sites' requests for one sum have in common, with the digest of their keys.

    The rest differs between the sites: a view holds a site's own amendments and version, and only
    a site that has just connected gets an introduction.
    """
    common = pb.Request(
        job=request.job,
        step=request.step,
        round=request.round,
        view=pb.View(fingerprint=request.view.fingerprint),
        sums_request=request.sums_request,
    )
    return common.SerializeToString(deterministic=True)
