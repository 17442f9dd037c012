"""The authority's names at their released address, for scripts that make certificates."""

from sparsevote.common.authority import MANIFEST, Authority
from sparsevote.common.key_requests import key_fingerprint, make_request

__all__ = ["MANIFEST", "Authority", "key_fingerprint", "make_request"]
