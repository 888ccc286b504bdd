import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ecgstream.block import Block
from ecgstream.dsp.chunks import Chunker, rechunk

SAMPLES = np.arange(100.0)[:, None]
blocks = st.lists(st.integers(0, 100), max_size=8).map(lambda at: np.split(SAMPLES, sorted(at)))


@given(blocks, st.sampled_from([1, 7, 12.5, 200]), st.integers(0, 20))
def test_chunks_end_at_fixed_samples_however_the_stream_is_cut(blocks, size, offset):
    chunker = Chunker(size, offset)
    pieces = [each for block in blocks for each in chunker.cut(block)]
    np.testing.assert_array_equal(np.concatenate([piece for piece, _ in pieces]), SAMPLES)
    ends = [offset + math.ceil(k * size) for k in range(1, 101)]
    found = [piece[-1, 0] + 1 for piece, is_complete in pieces if is_complete]
    assert found == [end for end in ends if end <= 100]


@given(blocks)
def test_rechunking_gives_whole_chunks_and_then_the_rest(blocks):
    chunks = list(rechunk((Block(0, block) for block in blocks), 30))
    assert [len(chunk) for chunk in chunks] == [30, 30, 30, 10]
    np.testing.assert_array_equal(np.concatenate(chunks), SAMPLES)
