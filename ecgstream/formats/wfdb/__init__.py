"""WFDB records, as header(5) and signal(5) of the WFDB Applications Guide define them.

The wfdb package is not used for samples: it takes a second to import, and reading in pieces with
it parses the header again for each piece. The tests hold this reader against it.
"""

from ecgstream.formats.wfdb.record import WfdbFile

__all__ = ["WfdbFile"]
