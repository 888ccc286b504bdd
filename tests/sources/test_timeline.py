"""A board's sample clock, under a simulated host clock."""

import numpy as np
import pytest

from ecgstream.errors import InputError
from ecgstream.formats.base import ReadOptions
from ecgstream.sources.serial.boards import BOARDS
from ecgstream.sources.serial.connection import Arrival
from ecgstream.sources.serial.rate import RateMeter
from ecgstream.sources.serial.timeline import Timeline

WAVE_HZ = 2.0


class Bench:
    """A board that samples a sine at any rate, and delivers it in bursts."""

    def __init__(self, board, **options):
        self.timeline = Timeline(ReadOptions(**options))
        self.firmware, self.decoder = BOARDS[board].firmware(250.0), BOARDS[board].decoder()
        self.now = 100.0
        self.blocks = []
        self._rng = np.random.default_rng(0)

    def run(self, seconds, fs, burst_s=0.05, leads_off=False):
        times = self.now + np.arange(round(seconds * fs)) / fs
        for burst in np.array_split(times, max(1, round(seconds / burst_s))):
            wave = np.sin(2 * np.pi * WAVE_HZ * burst)
            packets = self.decoder.feed(b"".join(self.firmware.encode(v, leads_off) for v in wave))
            late_s = self._rng.exponential(0.004)
            self.timeline.receive(Arrival(burst[-1] + late_s, self.decoder.layout, packets))
        self.now += seconds
        return self

    def wait(self, seconds):
        self.now += seconds
        self.timeline.pass_time(self.now)
        return self

    @property
    def samples(self):
        self.blocks += self.timeline.take()
        assert [b.start for b in self.blocks] == [0, *(b.stop for b in self.blocks[:-1])]
        return np.concatenate([block.samples[:, 0] for block in self.blocks])

    @property
    def notes(self):
        return "\n".join(self.timeline.notes())

    def wave_hz(self, last_s):
        """The sine's frequency on the stream's own clock."""
        fs = self.timeline.info.fs
        wave = self.samples[-round(last_s * fs) :]
        rises = np.flatnonzero(np.diff((wave > wave.mean()).astype(int)) > 0)
        return fs * (len(rises) - 1) / (rises[-1] - rises[0])


@pytest.mark.parametrize("burst_s", [0.02, 0.5])
@pytest.mark.parametrize("fs", [192.0, 360.0, 976.6])
def test_a_board_with_no_clock_gets_its_measured_rate(fs, burst_s):
    bench = Bench("text").run(10, fs, burst_s)
    assert bench.timeline.info.fs == pytest.approx(fs, rel=0.005)
    assert len(bench.samples) == pytest.approx(10 * fs, abs=3)
    assert "measured" in bench.notes


def test_the_rate_survives_stalls_and_unseen_losses():
    meter = RateMeter()
    for tick in range(1, 1000):
        at = tick * 0.02 + (0.8 if tick > 600 else 0)
        meter.add(max(at, 5.0) if tick > 210 else at, 5)
        assert not meter.sure or meter.fs == pytest.approx(250, rel=0.001)
    assert meter.sure


def test_a_board_with_no_clock_that_changes_pace_is_resampled():
    bench = Bench("text").run(5, 192).run(30, 160)
    assert bench.timeline.info.fs == pytest.approx(192, rel=0.005)
    assert bench.wave_hz(last_s=10) == pytest.approx(WAVE_HZ, rel=0.012)
    assert "resampled" in bench.notes


@pytest.mark.parametrize(("true_fs", "warns"), [(250, True), (259.5, True), (254, False)])
def test_a_stated_rate_that_is_off_by_over_one_percent_is_reported(true_fs, warns):
    bench = Bench("olimex", fs=256).run(15, true_fs, burst_s=0.5)
    assert bench.timeline.info.fs == 256
    assert ("warning" in bench.notes) == warns


def test_the_slower_variant_of_a_board_is_told_by_its_pace():
    bench = Bench("olimex").run(15, 125)
    assert bench.timeline.info.fs == 125
    assert "warning" not in bench.notes


def test_a_silence_is_a_gap_as_long_as_the_hosts_clock_says():
    bench = Bench("chords", fs=250).run(2, 250).wait(1.5).wait(3.5)
    bench.firmware.boot()  # the counter starts again
    samples = bench.run(2, 250).wait(0).samples
    assert np.isfinite(samples[:500]).all()
    assert np.isnan(samples).sum() == pytest.approx(5 * 250, abs=6)
    assert np.isfinite(samples).sum() == 1000


def test_lead_off_lines_are_timed_by_the_host_and_not_counted():
    bench = Bench("text").run(4, 192).run(5, 320, leads_off=True).run(2, 192)
    assert len(bench.samples) == pytest.approx(11 * 192, abs=15)
    off = sum(len(block.samples) for block in bench.blocks if block.leads_off)
    assert off == pytest.approx(5 * 192, abs=15)


def test_a_board_first_heard_after_the_bed_began_is_brought_to_the_beds_rate():
    bench = Bench("text").run(2, 320, leads_off=True)
    assert bench.timeline.assume(bench.now, 250).fs == 250
    bench.run(15, 192)
    assert len(bench.samples) == pytest.approx(15 * 250, rel=0.01)
    assert bench.wave_hz(last_s=10) == pytest.approx(WAVE_HZ, rel=0.01)


def test_stale_packets_before_a_restart_are_dropped():
    bench = Bench("protocentral").run(0.1, 125).wait(2).run(2, 125).wait(0)
    assert np.isfinite(bench.samples[:250]).all()


def test_an_open_cyton_input_is_leads_off():
    bench = Bench("cyton").run(1, 250).run(1, 250, leads_off=True)
    assert np.isnan(bench.samples[250:]).all()
    assert all(block.leads_off == (block.start >= 250) for block in bench.blocks)


def test_gain_replaces_a_nominal_scale():
    nominal, stated = (Bench("olimex", fs=250, gain=gain).run(1, 250) for gain in (None, 600))
    assert (nominal.timeline.info.calibrated, stated.timeline.info.calibrated) == (False, True)
    assert "nominal" in nominal.notes
    assert "nominal" not in stated.notes
    assert stated.samples == pytest.approx(nominal.samples / 2)


def test_a_pace_too_slow_for_an_ecg_is_refused():
    with pytest.raises(InputError, match="outside the supported"):
        Bench("text").run(10, 20, burst_s=0.1)
