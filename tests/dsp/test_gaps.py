import numpy as np

from ecgstream.dsp.gaps import bridge_gaps


def test_a_gap_becomes_a_line_and_an_open_end_level():
    lead = np.array([np.nan, 1, 3, np.nan, np.inf, 9, np.nan])
    assert bridge_gaps(lead).tolist() == [1, 1, 3, 5, 7, 9, 9]
    assert bridge_gaps(lead, edge=2).tolist() == [2, 1, 3, 5, 7, 9, 6]
    assert np.isnan(lead[0])
