"""How kernels name the kinds of beat: by their place among the network's outputs."""

from ecgstream.events import BeatKind

KINDS = tuple(BeatKind)
NORMAL, SUPRAVENTRICULAR, VENTRICULAR, FUSION, PACED, UNKNOWN = range(len(KINDS))
KIND_COUNT = len(KINDS)
