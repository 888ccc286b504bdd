"""A whole analysis in one file. Run as a program, it is ``ecgstream`` with this one added."""

from ecgstream.alarms.rules import Rule
from ecgstream.analyses import ANALYSES
from ecgstream.analyses.base import Analysis, Numeric


class BeatCount(Analysis):
    conditions = (Rule("many_beats", "Many beats", limit="most_beats", unit="beats"),)
    numerics = (Numeric("beat_count", "Beats so far", "beats"),)
    limits = {"most_beats": 20}  # noqa: RUF012
    count = 0

    def on_beat(self, qrs):
        self.count += 1

    def findings(self, t):
        return {"many_beats": self.count} if self.count > self.context.limits["most_beats"] else {}

    def values(self):
        return {"beat_count": self.count}


if __name__ == "__main__":
    from ecgstream.cli import main

    ANALYSES.append(BeatCount)
    main()
