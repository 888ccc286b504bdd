import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgstream.sources.simulator import Episode, Simulator


@given(start=st.integers(0, 4000), length=st.integers(0, 3000))
def test_reading_can_start_anywhere(start, length):
    simulator = Simulator(leads=3, seed=4)
    whole = simulator.read(0, start + length)
    np.testing.assert_array_equal(simulator.read(start, start + length), whole[start:])


def test_the_seed_decides_the_signal():
    assert not np.array_equal(Simulator(seed=1).read(0, 99), Simulator(seed=2).read(0, 99))


def test_true_beats_are_the_peaks_of_the_signal_and_follow_the_script():
    episodes = [Episode("rate", 10, 20, bpm=40), Episode("standstill", 40, 10)]
    simulator = Simulator(fs=500, duration_s=60, noise_mv=0, episodes=episodes)
    signal = simulator.read()[:, 0]
    peaks = np.array([beat.t for beat in simulator.true_beats()])
    tops = np.flatnonzero(
        (signal[1:-1] > 0.8) & (np.diff(signal)[:-1] > 0) & (np.diff(signal)[1:] <= 0)
    )
    assert (tops + 1) / 500 == pytest.approx(peaks, abs=0.002)
    assert 60 / np.diff(peaks[(peaks > 12) & (peaks < 30)]).mean() == pytest.approx(40, abs=1)
    assert not np.any((peaks > 40) & (peaks < 50))


def test_blocks_are_split_where_the_leads_come_off():
    blocks = Simulator(fs=100, duration_s=9, episodes=[Episode("leads_off", 1, 2)]).blocks()
    assert [(block.start, block.stop) for block in blocks if block.leads_off] == [(100, 300)]
