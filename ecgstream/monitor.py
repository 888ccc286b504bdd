"""The synchronous chain for one bed. Live monitoring, ``analyze`` and the benchmarks all run it."""

import math
from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ecgstream.alarms.manager import AlarmManager, Changes
from ecgstream.analyses import declared_limits, declared_rules
from ecgstream.analyses.fetal_rate import FetalWatch
from ecgstream.beats import detector_maker
from ecgstream.block import MAX_LEADS, Samples, check_fs, check_lead_count
from ecgstream.errors import InputError
from ecgstream.events import ActiveAlarms, Beat, Condition, Event, Findings
from ecgstream.limits import Limits
from ecgstream.rhythm.chain import HeartChain

if TYPE_CHECKING:
    from ecgstream.analyses.fetal import Extractor
    from ecgstream.analyses.fetal.maternal import MaternalLeads

# Large chunks go through in pieces, which keeps the working arrays in the processor's cache.
_PIECE_SAMPLES = 65536
_FLUSH_S = 3.0


class Monitor:
    """Turns chunks of ECG into beats, rates and alarms.

    The events depend on past samples only, and are the same however the signal is cut.

    Args:
        fs: Samples a second, from 50 to 2000.
        detector: ``auto``, ``pan-tompkins``, ``wavelet``, or a variant of the last.
        limits: The alarm limits; an adult's by default.
        calibrated: False when the millivolts are only nominal, or the values are converter
            counts. A QRS then needs a height of 0.04, not 0.15.
        fetal: The leads are abdominal: follow the fetal heart as well as the mother's.
        fetal_method: ``auto`` or ``ica-eemd``.
    """

    def __init__(
        self,
        fs: float,
        *,
        detector: str = "auto",
        limits: Limits | None = None,
        calibrated: bool = True,
        fetal: bool = False,
        fetal_method: str = "auto",
        all_events: bool = False,
        lead_names: tuple[str, ...] = (),
        alarms: AlarmManager | None = None,
    ) -> None:
        check_fs(fs)
        self.fs = float(fs)
        self.limits = limits or Limits()
        self._make_detector = detector_maker(detector)
        self._calibrated = bool(calibrated)
        self._fetal_method = fetal_method
        self._alarms = alarms or new_alarm_manager(self.limits)
        self._fetal_watch = FetalWatch(self.limits.by_name()) if fetal else None
        self._chain: HeartChain | None = None
        self._maternal: MaternalLeads | None = None
        self._extractor: Extractor | None = None
        self._leads = 0
        self._consumed = 0
        self._flushed = False

    @property
    def t(self) -> float:
        """Seconds of signal consumed."""
        return self._consumed / self.fs

    @property
    def no_beat_before_t(self) -> float:
        """No beat of the patient's comes out until this much signal has been consumed."""
        return self._chain.no_beat_before_t if self._chain else 0.0

    @property
    def alarm_board(self) -> ActiveAlarms:
        """The alarms now in force. It is a new object after each change."""
        return self._alarms.active

    def process(self, chunk: ArrayLike, *, leads_off: bool = False) -> list[Event]:
        """Consume millivolts of shape (n,) or (n, leads), in which NaN marks a lost sample.

        ``leads_off`` passes on a device's report that its electrodes were detached.
        """
        if self._flushed:
            raise InputError("this monitor has been flushed: make a new one for more samples")
        samples = _as_samples(chunk)
        if not len(samples):
            return []
        chain = self._chain_for(samples.shape[1])
        if leads_off:
            samples = np.full(samples.shape, np.nan)
        events: list[Event] = []
        for start in range(0, len(samples), _PIECE_SAMPLES):
            events += self._process_piece(chain, samples[start : start + _PIECE_SAMPLES], leads_off)
        self._consumed += len(samples)
        self._alarms.t = self.t
        return events

    def flush(self) -> list[Event]:
        """End the signal, and give the beats that were still waiting for more of it."""
        if self._flushed or self._chain is None:
            return []
        self._flushed = True
        events = [
            replace(beat, delay_ms=(self.t - beat.t) * 1000)
            for beat in self._chain.drain(_FLUSH_S)
            if beat.sample < self._consumed
        ]
        return [*events, *(self._extractor.flush().events if self._extractor else ())]

    def acknowledge(self, condition: Condition | None = None) -> Changes:
        """Acknowledge the alarm for one condition, or all alarms."""
        return self._alarms.acknowledge(condition)

    def pause_audio(self) -> None:
        """Make the alarms inaudible for two minutes, or until a more urgent one is raised."""
        self._alarms.pause_audio()

    def detach_fetal(self, leads: int) -> "Extractor":
        """Hand over the fetal extractor, to be run off the alarm path."""
        self._chain_for(leads)
        extractor, self._extractor = self._extractor, None
        if extractor is None:
            raise InputError("this monitor has no fetal extractor")
        return extractor

    def accept_fetal(self, events: Iterable[Event]) -> None:
        """Take the events of a detached extractor, for the fetal alarms."""
        if self._fetal_watch is not None:
            self._fetal_watch.accept(events)

    def _chain_for(self, leads: int) -> HeartChain:
        if self._chain is None:
            check_lead_count(leads)
            followed = self._start_fetal(leads) if self._fetal_watch else leads
            judge = self._judge_with_fetal if self._fetal_watch else self._alarms.update
            detector = self._make_detector(followed)
            self._chain = HeartChain(
                self.fs, followed, self._calibrated, detector, self.limits, judge
            )
            self._leads = leads
        elif leads != self._leads:
            raise InputError(f"a chunk has {leads} leads, but the signal began with {self._leads}")
        return self._chain

    def _start_fetal(self, leads: int) -> int:
        """Set up the fetal stages, and give the number of leads that show the mother."""
        from ecgstream.analyses.fetal import make_extractor
        from ecgstream.analyses.fetal.maternal import MaternalLeads

        self._extractor = make_extractor(self._fetal_method, self.fs, leads)
        self._maternal = MaternalLeads(self.fs, leads)
        return int(self._maternal.process(np.empty((0, leads))).shape[1])

    def _process_piece(self, chain: HeartChain, samples: Samples, leads_off: bool) -> list[Event]:
        if self._maternal is None:
            return chain.process(samples, leads_off)
        fetal_events = self._extractor.process(samples).events if self._extractor else []
        self.accept_fetal(fetal_events)
        events = chain.process(self._maternal.process(samples), leads_off)
        # The mother's first samples are held back, and so are the events in them.
        held = self._maternal.held_samples
        timed: list[tuple[int, Event]] = [
            (self._consumed_by(event), event) for event in fetal_events
        ]
        for event in events:
            if isinstance(event, Beat) and self._consumed_by(event) < held:
                event = replace(event, delay_ms=(held - event.sample) * 1000 / self.fs)
            timed.append((max(self._consumed_by(event), held), event))
        return [event for _, event in sorted(timed, key=itemgetter(0))]

    def _consumed_by(self, event: Event) -> int:
        """How many samples it took for an event to come out."""
        out_t = event.t + event.delay_ms / 1000 if isinstance(event, Beat) else event.t
        return math.ceil(round(out_t * self.fs, 3))

    def _judge_with_fetal(self, t: float, findings: Findings) -> Changes:
        assert self._fetal_watch is not None
        return self._alarms.update(t, {**findings, **self._fetal_watch.findings(t)})


def new_alarm_manager(limits: Limits) -> AlarmManager:
    """A manager for every condition that the analyses declare."""
    return AlarmManager(declared_rules().values(), declared_limits() | limits.by_name())


def warm_up(detector: str = "auto") -> None:
    """Compile or load the kernels, so that the first real samples do not wait for them."""
    t = np.arange(0, 5, 1 / 125)
    pulses = np.exp(-(((t % 1 - 0.5) / 0.02) ** 2))  # some kernels run only for a beat
    Monitor(fs=125, detector=detector).process(pulses)


def _as_samples(chunk: ArrayLike) -> Samples:
    try:
        samples = np.ascontiguousarray(chunk, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"a chunk must be an array of numbers: {error}") from error
    if samples.ndim == 1:
        samples = samples.reshape(-1, 1)
    if samples.ndim != 2 or samples.shape[1] > MAX_LEADS:
        raise InputError(
            f"a chunk must have shape (n,) or (n, leads) with at most {MAX_LEADS} leads, "
            f"not {samples.shape}"
        )
    # A read-only array is another type to a kernel, which would stop to compile for it.
    return samples if samples.flags.writeable else samples.copy()
