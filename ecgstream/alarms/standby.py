"""A break in a bed's alarms, while its patient is off the leads."""

# Long enough to take the leads off. If they stay on, the patient must not stay unwatched.
_LEADS_STILL_ON_S = 60.0
# Longer than handling the electrodes can pass for a heart.
_ECG_RETURNED_S = 10.0
# Longer than a rate drops out when the patient moves.
_ECG_LOST_S = 5.0


class Standby:
    """Times are on the alarm manager's clock."""

    def __init__(self, now: float, seconds: float) -> None:
        self.ends_at = now + seconds
        self._began_at = self._seen_at = now
        self._missed_at: float | None = None
        """When there last was no ECG, once it has been lost."""

    def follow(self, now: float, *, has_ecg: bool) -> None:
        """Bring the end forward when an ECG has returned, or has never left."""
        if not has_ecg:
            if self._missed_at is not None or now - self._seen_at >= _ECG_LOST_S:
                self._missed_at = now
        elif self._missed_at is None:
            self._seen_at = now
            if now - self._began_at >= _LEADS_STILL_ON_S:
                self.ends_at = now
        elif now - self._missed_at >= _ECG_RETURNED_S:
            self.ends_at = now
