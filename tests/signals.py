"""Test signals, and a way to run the monitor over them."""

import numpy as np

from ecgstream import Alarm, Beat, Monitor, Rate
from ecgstream.events import AlarmState
from ecgstream.scoring import MATCH_WINDOW_S, score_beats

FS = 360
DETECTORS = ["auto", "pan-tompkins", "wavelet"]


def pulse_train(peaks_s, duration_s, *, height_mv=1.0, width_s=0.08, t_wave_mv=0.0, fs=FS):
    """The test signal of the monitor standards: a triangular QRS and a half-sine T wave."""
    t = np.arange(round(duration_s * fs)) / fs
    signal = np.zeros(len(t))
    for peak_s in peaks_s:
        signal += height_mv * np.clip(1 - np.abs(t - peak_s) / (width_s / 2), 0, None)
        # The T wave lasts 180 ms, and ends 350 ms after the QRS begins.
        phase = (t - (peak_s - width_s / 2 + 0.170)) / 0.180
        signal += t_wave_mv * np.sin(np.pi * np.clip(phase, 0, 1))
    return signal


def waves(peaks_s, bumps, duration_s, fs=FS):
    """Beats made of bell curves, each a time from the peak, a width and a height."""
    t = np.arange(round(duration_s * fs)) / fs
    signal = np.zeros(len(t))
    for peak_s in peaks_s:
        near = slice(max(round((peak_s - 0.5) * fs), 0), round((peak_s + 0.7) * fs))
        for centre_s, width_s, height_mv in bumps:
            signal[near] += height_mv * np.exp(
                -0.5 * ((t[near] - peak_s - centre_s) / width_s) ** 2
            )
    return signal


def steady(bpm, stop_s, start_s=0.5):
    return np.arange(start_s, stop_s - 0.3, 60 / bpm)


class Run:
    """The events of a whole signal."""

    def __init__(self, events):
        self.events = events
        self.beats = [event for event in events if isinstance(event, Beat)]
        self.rates = [event for event in events if isinstance(event, Rate)]
        self.alarms = [event for event in events if isinstance(event, Alarm)]
        self.raised = [alarm for alarm in self.alarms if alarm.state is AlarmState.RAISED]
        self.conditions = [alarm.condition for alarm in self.raised]

    def score(self, peaks_s, start_s=0.0):
        expected = [t for t in peaks_s if t >= start_s]
        found = [beat.t for beat in self.beats if beat.t >= start_s - 0.02]
        return score_beats(expected, found, MATCH_WINDOW_S)

    def bpms(self, start_s=0.0, stop_s=np.inf):
        return [rate.bpm for rate in self.rates if start_s <= rate.t <= stop_s]

    def raised_at(self, condition):
        return next(alarm.t for alarm in self.raised if alarm.condition == condition)

    def in_force(self, t):
        states = {alarm.condition: alarm.state for alarm in self.alarms if alarm.t <= t}
        return {condition for condition, state in states.items() if state != AlarmState.CLEARED}


def run(signal, fs=FS, **options):
    monitor = Monitor(fs, **options)
    return Run(monitor.process(signal) + monitor.flush())


def run_recording(recording, **options):
    monitor = Monitor(recording.info.fs, calibrated=recording.info.calibrated, **options)
    events = []
    for block in recording.blocks():
        events += monitor.process(block.samples, leads_off=block.leads_off)
    return Run(events + monitor.flush())
