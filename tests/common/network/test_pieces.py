import pytest

from sparsevote.common.errors import ProtocolError
from sparsevote.common.limits import MAX_MESSAGE_BYTES
from sparsevote.common.network.pieces import Pieces
from sparsevote.common.stubs import site_pb2 as pb


def piece(offset, data, digest=b"one", size=6):
    return pb.Piece(digest=digest, size=size, offset=offset, data=data)


def test_a_reply_is_whole_once_whatever_is_repeated_or_early():
    pieces = Pieces()
    sent = [(4, b"ef"), (0, b"ab"), (0, b"abcd"), (2, b"cdef"), (2, b"cdef"), (0, b"ab")]
    heard = [(pieces.add("a", piece(*each)), pieces.received("a")) for each in sent]
    assert heard == [(None, 0), (None, 2), (None, 2), (b"abcdef", 6), (None, 6), (None, 6)]


def test_the_pieces_of_two_replies_or_two_sites_never_mix():
    pieces = Pieces()
    pieces.add("a", piece(0, b"abc"))
    assert pieces.add("b", piece(3, b"def")) is None
    assert pieces.add("a", piece(3, b"DEF", digest=b"two")) is None
    assert pieces.add("a", piece(0, b"ABCDEF", digest=b"two")) == b"ABCDEF"


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (piece(0, b"a", size=MAX_MESSAGE_BYTES + 1), "oversized"),
        (piece(0, b"abcdefg"), "malformed"),
        (piece(0, b""), "malformed"),
    ],
)
def test_a_bad_piece_is_refused(bad, cause):
    with pytest.raises(ProtocolError, match=cause):
        Pieces().add("a", bad)
