"""Beats by kind, and changes of rhythm, in the annotation codes that WFDB tools know."""

from ecgstream.analyses import declared_rules
from ecgstream.events import AlarmState, Beat, BeatKind, Change, Condition, Event, Heart
from ecgstream.store.wfdb_writer import Annotation

_NO_FINDING = "N"
# A change is dated before any beat that has yet to come out, so that the file stays in order.
_BEAT_DELAY_S = 1.0


class RhythmAnnotator:
    """Follows one stream. Of the conditions that declare a rhythm, the gravest gives its name."""

    def __init__(self, fs: float) -> None:
        self._fs = fs
        self._rhythms = {
            name: rule.rhythm for name, rule in declared_rules().items() if rule.rhythm
        }
        self._in_force: set[str] = set()
        self._last_sample = 1  # readers hide a note at sample 0

    def annotate(self, event: Event) -> list[Annotation]:
        """What to write for an event. The samples are the stream's."""
        if isinstance(event, Beat) and event.heart is Heart.PATIENT:
            self._last_sample = max(event.sample, 1)
            kind = event.kind if event.kind.is_known else BeatKind.UNKNOWN
            return [Annotation(event.sample, "/" if kind is BeatKind.PACED else kind.value)]
        if not (isinstance(event, Change) and event.condition in self._rhythms):
            return []
        before, was_fibrillating = self.rhythm_at(0), Condition.VFIB in self._in_force
        if event.state is AlarmState.RAISED:
            self._in_force.add(event.condition)
        elif event.state is AlarmState.CLEARED:
            self._in_force.discard(event.condition)
        sample = max(self._last_sample, round((event.t - _BEAT_DELAY_S) * self._fs))
        annotations = [self.rhythm_at(sample)] if self.rhythm_at(0) != before else []
        if (Condition.VFIB in self._in_force) != was_fibrillating:
            annotations.append(Annotation(sample, "]" if was_fibrillating else "["))
        return annotations

    def rhythm_at(self, sample: int) -> Annotation:
        """The present rhythm. Each file begins with it."""
        names = (rhythm for name, rhythm in self._rhythms.items() if name in self._in_force)
        return Annotation(sample, "+", f"({next(names, _NO_FINDING)}")
