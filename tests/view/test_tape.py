import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecgstream.view.tape import Tape

SIZE = 50
writes = st.lists(st.tuples(st.integers(-30, 120), st.integers(0, 120)), min_size=1, max_size=10)


@given(writes)
def test_a_tape_holds_the_latest_samples_with_gaps_as_nan(writes):
    tape, written = Tape(10.0, 1, SIZE / 10), {}
    for number, (jump, length) in enumerate(writes):
        start = max(0, tape.stop + jump)
        stop_before = tape.stop
        tape.write(start, np.arange(start, start + length)[:, None] + 10_000 * number)
        written |= {i: i + 10_000 * number for i in range(max(start, stop_before), start + length)}
    held = tape.read(0)
    assert held.stop == tape.stop >= max(written, default=-1) + 1
    assert len(held.samples) <= SIZE
    assert all(index >= held.start for index in written if index >= tape.stop - SIZE)
    expected = [written.get(index, np.nan) for index in range(held.start, held.stop)]
    np.testing.assert_array_equal(held.samples[:, 0], expected)


def test_a_far_jump_costs_no_more_than_the_ring():
    tape = Tape(10.0, 1, SIZE / 10)
    tape.write(0, [[1.0]])
    tape.write(10**15, [[2.0]])
    assert np.nansum(tape.read(0).samples) == 2
    assert len(tape.between(-5, 5).samples) == 0
