import numpy as np
import pytest

from ecgstream.denoise.stockwell.chain import Chain
from ecgstream.denoise.stockwell.image import diffuse, opening, otsu_thresholds
from ecgstream.denoise.stockwell.transform import inverse_s_transform, s_transform


@pytest.mark.parametrize("size", [255, 256])
@pytest.mark.parametrize("columns", [None, 40, 480])
def test_the_transform_inverts_exactly(size, columns):
    trace = np.random.default_rng(0).normal(1, 1, size)
    matrix = s_transform(trace, columns=columns, cycles=0.5)
    np.testing.assert_allclose(inverse_s_transform(matrix, size), trace, atol=1e-12)


def test_a_cell_is_the_signal_under_a_gaussian_of_one_period():
    trace, t = np.random.default_rng(0).normal(size=256), np.arange(256)
    voice, time = 20, 120
    hz = voice / 256
    gaussian = hz / np.sqrt(2 * np.pi) * np.exp(-0.5 * (hz * (t - time)) ** 2)
    expected = np.sum(trace * gaussian * np.exp(-2j * np.pi * hz * t))
    assert s_transform(trace)[voice, time] == pytest.approx(expected)


def test_rows_above_200_hz_are_dropped():
    tone = np.sin(2 * np.pi * 250 * np.arange(4000) / 1000)
    assert Chain(threshold="none").clean(tone, 1000).std() < 1e-3


def test_otsu_splits_each_row_between_its_two_classes():
    rng = np.random.default_rng(0)
    row = np.concatenate([rng.uniform(0, 1, 300), rng.uniform(5, 6, 40)])
    low, high = otsu_thresholds(np.array([row, 100 * row], dtype=np.float32))[:, 0]
    assert np.sum(row > low) == np.sum(100 * row > high) == 40


def test_opening_drops_specks_and_keeps_blocks():
    block = np.zeros((20, 20), dtype=bool)
    block[5:12, 5:10] = True
    specked = block.copy()
    specked[15, 15] = specked[2, 3:12] = True
    np.testing.assert_array_equal(opening(specked, (3, 3)), block)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("slope", [0, 1, -1])
def test_diffusion_smooths_along_an_edge_and_not_across_it(turn, slope):
    down, right = np.mgrid[-20:20, -20:20]
    edge = turn(10.0 * (right > slope * down))
    image = (edge + np.random.default_rng(0).normal(0, 0.1, edge.shape)).astype(np.float32)
    smooth = diffuse(np.ascontiguousarray(image), 5, contrast=0.1)
    assert np.median(abs(smooth - edge)) < 0.5 * np.median(abs(image - edge))
    assert abs(smooth - edge).max() < 0.5
    assert smooth.mean() == pytest.approx(image.mean(), abs=1e-4)
    assert image.min() <= smooth.min() <= smooth.max() <= image.max()
