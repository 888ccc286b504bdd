import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecgstream.dsp.ring import RingBuffer

SIZE = 50
writes = st.lists(st.tuples(st.integers(-30, 120), st.integers(0, 120)), min_size=1, max_size=10)


@given(writes)
def test_a_ring_holds_the_latest_samples_with_gaps_as_nan(writes):
    ring, written = RingBuffer(10.0, 1, SIZE / 10), {}
    for number, (jump, length) in enumerate(writes):
        start = max(0, ring.stop + jump)
        stop_before = ring.stop
        ring.write(start, np.arange(start, start + length)[:, None] + 10_000 * number)
        written |= {i: i + 10_000 * number for i in range(max(start, stop_before), start + length)}
    held = ring.read(0)
    assert held.stop == ring.stop >= max(written, default=-1) + 1
    assert len(held.samples) <= SIZE
    assert all(index >= held.start for index in written if index >= ring.stop - SIZE)
    expected = [written.get(index, np.nan) for index in range(held.start, held.stop)]
    np.testing.assert_array_equal(held.samples[:, 0], expected)


def test_a_far_jump_costs_no_more_than_the_ring():
    ring = RingBuffer(10.0, 1, SIZE / 10)
    ring.write(0, [[1.0]])
    ring.write(10**15, [[2.0]])
    assert np.nansum(ring.read(0).samples) == 2
    assert len(ring.between(-5, 5).samples) == 0


def test_a_ring_keeps_its_dtype_and_an_integer_gap_reads_as_zero():
    ring = RingBuffer(10.0, 1, SIZE / 10, np.int64)
    ring.write(0, [[2**60 + 1]])
    ring.write(2, [[3]])
    assert ring.read().samples.tolist() == [[2**60 + 1], [0], [3]]
