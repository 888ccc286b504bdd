import numpy as np
import pytest

from ecgstream.denoise.auto import network
from ecgstream.denoise.auto.bands import BANDS, FRAMES, WINDOW
from ecgstream.errors import InputError


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "weights.npz"
    network.save_weights(path, network.trained_weights())
    return path


def test_saved_weights_come_back(saved):
    np.testing.assert_equal(network.load_weights(saved), network.trained_weights())


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"version": 2}, "not of version 1"),
        ({"version": None}, "not of version 1"),
        ({"features": None}, "other features"),
        ({"features": network.FEATURES[::-1]}, "other features"),
        ({"in": np.zeros((3, 32))}, "other features"),
    ],
)
def test_weights_that_do_not_match_are_refused(saved, change, complaint):
    with np.load(saved) as file:
        stored = dict(file) | change
    np.savez(saved, **{name: value for name, value in stored.items() if value is not None})
    with pytest.raises(InputError, match=complaint):
        network.load_weights(saved)


def test_an_input_is_in_the_column_of_its_name():
    bands = np.zeros((BANDS, WINDOW), np.float32)
    bands[3, 2] = 1
    match_quality = np.zeros((len(network.MATCH_FEATURES), FRAMES), np.float32)
    match_quality[network.MATCH_FEATURES.index("log_support")] = 1
    first_frame = network.NetworkInput(bands, 0 * bands, match_quality).features()[0]
    assert [network.FEATURES[column] for column in np.flatnonzero(first_frame)] == [
        "signal_band3_sample2",
        "novelty_band3_sample2",
        "log_support",
    ]
