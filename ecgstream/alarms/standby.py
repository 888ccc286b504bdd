"""A break in a bed's alarms, while its patient is off the leads."""

from dataclasses import dataclass

# Long enough to take the leads off. If they stay on, the patient must not stay unwatched.
_LEADS_STILL_ON_S = 60.0
# Longer than handling the electrodes can pass for a heart.
_ECG_RETURNED_S = 10.0


@dataclass(slots=True)
class Standby:
    """Times are on the alarm manager's clock."""

    ends_at: float
    _ecg_since: float | None = None
    _has_lost_ecg: bool = False

    def follow(self, now: float, *, has_ecg: bool) -> None:
        """Bring the end forward when an ECG has returned, or has never left."""
        if not has_ecg:
            self._ecg_since, self._has_lost_ecg = None, True
            return
        if self._ecg_since is None:
            self._ecg_since = now
        if now - self._ecg_since >= (_ECG_RETURNED_S if self._has_lost_ecg else _LEADS_STILL_ON_S):
            self.ends_at = now
