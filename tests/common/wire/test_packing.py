import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsevote.common.errors import ProtocolError
from sparsevote.common.wire import packing

magnitudes = st.floats(1e-300, 1e300)


@given(st.lists(magnitudes | magnitudes.map(lambda x: -x) | st.just(0.0)), st.integers(2, 8))
def test_short_floats_keep_their_digits_in_any_unit(numbers, width):
    values = np.array(numbers, float)
    data = packing.pack_floats(values, width)
    assert len(data) == width * len(values)
    restored = packing.unpack_floats(data, len(values))
    np.testing.assert_allclose(restored, values, rtol=2.0 ** (11 - 8 * width))


@given(st.lists(st.floats(-1, 1)), st.integers(1, 7))
def test_fractions_are_within_half_a_step(numbers, width):
    values = np.array(numbers, float)
    restored = packing.unpack_fractions(packing.pack_fractions(values, width), len(values), width)
    np.testing.assert_allclose(
        restored, values, atol=packing.fraction_step(width) / 2 + 3e-16, rtol=0
    )


@pytest.mark.parametrize(
    "data", [b"", b"\x3f\xf0\x00", b"\x7f\xf0\x3f\xf0", b"\x7f\xf8\x3f\xf0", bytes(18)]
)
def test_wrong_lengths_infinity_and_nan_are_refused(data):
    with pytest.raises(ProtocolError):
        packing.unpack_floats(data, 2)
