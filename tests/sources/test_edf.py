"""The EDF and BDF reader, held against edfio."""

import random

import edfio
import numpy as np
import pytest

from ecgstream.errors import InputError
from ecgstream.formats.base import ReadOptions
from ecgstream.sources.recordings import open_recording

FS = 200
WAVE_UV = 1000 * np.sin(np.arange(10 * FS) / 7)


def write(path, *, annotations=()):
    file, signal = (
        (edfio.Bdf, edfio.BdfSignal) if path.suffix == ".bdf" else (edfio.Edf, edfio.EdfSignal)
    )
    signals = [
        signal(np.arange(250.0), 25, label="Resp", physical_dimension="mV"),
        signal(WAVE_UV, FS, label="ECG I", physical_dimension="uV", physical_range=(-2000, 3000)),
    ]
    file(signals, annotations=annotations).write(path)
    return path


def patch(path, old, new):
    content = path.read_bytes()
    assert old in content
    path.write_bytes(content.replace(old, new, 1))


@pytest.mark.parametrize("annotations", [None, ()], ids=["plain", "plus"])
@pytest.mark.parametrize("suffix", [".edf", ".bdf"])
def test_the_ecg_comes_in_millivolts_to_within_a_count(tmp_path, suffix, annotations):
    path = write(tmp_path / f"r{suffix}", annotations=annotations).rename(tmp_path / "r.rec")
    recording = open_recording(path)
    assert (recording.info.fs, recording.info.leads, recording.n_samples) == (FS, ("ECG I",), 2000)
    (step_mv,) = recording.info.resolution_mv
    assert recording.read()[:, 0] == pytest.approx(WAVE_UV / 1000, abs=step_mv)
    np.testing.assert_array_equal(recording.read(333, 1201), recording.read()[333:1201])


@pytest.mark.parametrize("name", ["adfecgdb/r01.edf", "nifecgdb/ecgca102.edf"])
def test_real_files(data, name):
    recording = open_recording(data / name, ReadOptions(abdominal=True))
    signals = [s for s in edfio.read_edf(data / name).signals if s.label.startswith("Abdomen")]
    assert recording.info.leads == tuple(signal.label for signal in signals)
    expected = np.column_stack([signal.data for signal in signals]) / 1000
    np.testing.assert_allclose(
        recording.read(), expected, atol=0.51 * recording.info.resolution_mv[0]
    )


def test_a_discontinuous_file_has_its_gap(tmp_path):
    path = write(tmp_path / "r.edf")
    whole = open_recording(path).read()
    patch(path, b"EDF+C", b"EDF+D")
    patch(path, b"+9\x14\x14", b"+A\x14\x14")
    with pytest.raises(InputError, match="not a valid"):
        open_recording(path)
    patch(path, b"+A\x14\x14\0", b"+12\x14\x14")
    recording = open_recording(path)
    expected = np.concatenate([whole[: 9 * FS], np.full((3 * FS, 1), np.nan), whole[9 * FS :]])
    assert recording.n_samples == len(expected)
    for start in (0, 5, 9 * FS + 7, 12 * FS + 7, 20 * FS):
        np.testing.assert_array_equal(recording.read(start), expected[start:])


def test_a_cut_off_file_is_refused_unless_it_never_stated_its_length(tmp_path):
    path = write(tmp_path / "r.edf")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cut off: it holds 9 of the 10"):
        open_recording(path)
    patch(path, b"10      1  ", b"-1      1  ")
    assert open_recording(path).n_samples == 9 * FS


def test_sizes_that_a_header_claims_are_limited(tmp_path):
    path = write(tmp_path / "r.edf")
    patch(path, b"25      200     ", b"25      99999999")
    with pytest.raises(InputError, match="limit of 64 MB"):
        open_recording(path)


def test_leads_of_different_rates_cannot_be_mixed(tmp_path):
    with pytest.raises(InputError, match="differ in rate"):
        open_recording(write(tmp_path / "r.edf"), ReadOptions(leads=("0", "1")))


def test_a_damaged_header_is_read_or_refused_but_never_crashes(tmp_path):
    path = write(tmp_path / "r.edf")
    patch(path, b"EDF+C", b"EDF+D")
    content, rng, refused = path.read_bytes(), random.Random(0), 0
    for _ in range(400):
        at = 8 * rng.randrange(23, 128)
        junk = rng.choice([b"", b"-1", b"0", b"99999999", b"1e308", b"1e-320", b"nan", b"\xff"])
        path.write_bytes(content[:at] + junk.ljust(8) + content[at + 8 :])
        try:
            open_recording(path).read(0, 5000)
        except InputError:
            refused += 1
    assert 20 < refused < 400
