import numpy as np
import pytest

from ecgstream.errors import InputError
from ecgstream.sources.simulator import Episode
from ecgstream.sources.simulator.pregnancy import Pregnancy


def test_the_samples_do_not_depend_on_where_reading_starts():
    pregnancy = Pregnancy(duration_s=12)
    np.testing.assert_array_equal(pregnancy.read(2047, 5001), pregnancy.read()[2047:5001])


def test_the_fetal_beats_follow_the_course_and_repeat():
    beats_s = np.array(Pregnancy().fetal_beats(200))
    for start_s, bpm in [(0, 140), (30, 85), (70, 140), (150, 85)]:
        within_s = beats_s[(beats_s > start_s) & (beats_s < start_s + 10)]
        assert 60 / np.diff(within_s).mean() == pytest.approx(bpm, rel=0.02)


def test_the_fetal_beats_are_where_it_says():
    pregnancy = Pregnancy(fetal_mv=0.03, duration_s=5)
    baby = pregnancy.read() - Pregnancy(fetal_mv=0, duration_s=5).read()
    peaks = np.rint(np.array(pregnancy.fetal_beats(4.9)) * pregnancy.info.fs).astype(int)
    np.testing.assert_allclose(baby[peaks, 0], 0.03, rtol=0.1)


def test_detached_electrodes_show_neither_heart():
    blocks = Pregnancy(episodes=[Episode("leads_off", 1, 2)], duration_s=4).blocks()
    (detached,) = (block for block in blocks if block.leads_off)
    assert np.ptp(detached.samples) == 0


@pytest.mark.parametrize("course", [[], [(0, 0)]])
def test_a_course_without_a_rate_is_refused(course):
    with pytest.raises(InputError, match="fetal course"):
        Pregnancy(fetal_course=course)
