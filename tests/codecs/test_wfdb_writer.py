import numpy as np
import pytest
import wfdb

from ecgstream.block import StreamInfo
from ecgstream.errors import InputError
from ecgstream.sources.recordings import open_recording
from ecgstream.store.wfdb_writer import Annotation, write_annotations, write_record

INFO = StreamInfo(512.508, ("lead I", "V\n5"), False, (0.005, 0.25))


def test_counts_gaps_and_checksums_are_as_wfdb_has_them(tmp_path):
    counts = np.random.default_rng(0).integers(-(2**30), 2**30, (300, 2))
    samples = counts / (200, 4)
    samples[10:20, 0] = np.nan
    with write_record(tmp_path / "new" / "record.hea", INFO, comments=["two\nlines"]) as writer:
        for piece in np.split(samples, [0, 1, 100]):
            writer.write(piece)
    path = str(tmp_path / "new" / "record")
    np.testing.assert_array_equal(wfdb.rdrecord(path).p_signal, samples)
    record = wfdb.rdrecord(path, physical=False)
    assert (record.fs, record.sig_name) == (512.508, ["lead I", "V 5"])
    assert record.comments[0] == "two lines"
    assert record.init_value == list(counts[0])
    assert [checksum % 65536 for checksum in record.checksum] == record.calc_checksum()
    assert not open_recording(path).info.calibrated


@pytest.mark.parametrize(
    "annotations",
    [
        [],
        [Annotation(0, "N"), Annotation(1023, "V"), Annotation(2047, "Q")],
        [Annotation(70_000, '"', "odd"), Annotation(5, '"', "even"), Annotation(2**32, "N")],
    ],
)
def test_annotations_come_back(annotations, tmp_path):
    write_annotations(tmp_path / "record.qrs", 250, annotations)
    read = wfdb.rdann(str(tmp_path / "record"), "qrs")
    assert list(zip(read.sample, read.symbol, read.aux_note, strict=True)) == annotations
    assert read.fs == 250


@pytest.mark.parametrize(
    ("name", "sample", "cause"),
    [
        ("taken", 0, "already exists"),
        ("a b", 0, "cannot name a WFDB record"),
        ("taken.dat/below", 0, "cannot write in the folder"),
        ("free", 1e9, "does not fit a record"),
    ],
)
def test_a_refusal_touches_nothing(name, sample, cause, tmp_path):
    (tmp_path / "taken.dat").write_text("precious")
    with pytest.raises(InputError, match=cause), write_record(tmp_path / name, INFO) as writer:
        writer.write(np.full((1, 2), sample))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
