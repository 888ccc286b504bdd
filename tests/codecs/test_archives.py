import tracemalloc

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from ecgstream.block import Block, StreamInfo
from ecgstream.codecs.fidelity import Fidelity, measure
from ecgstream.codecs.settings import Settings
from ecgstream.codecs.signature.excerpts import TrainingExcerpt
from ecgstream.codecs.table import CODECS, codec_named
from ecgstream.dsp.chunks import rechunk
from ecgstream.errors import InputError
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Episode, Simulator
from ecgstream.store.archive import CHUNK_ROWS, write_archive
from tests.helpers import block_sizes, cut

PATIENT = Simulator(leads=2, duration_s=30, episodes=[Episode("gap", 9, 1), Episode("vfib", 20, 5)])
SAMPLES = PATIENT.read()


@pytest.fixture
def store(tmp_path):
    """Write an archive, and give it with its decoded samples."""

    def write(codec, samples=SAMPLES, info=PATIENT.info, units=None, steps=None, **targets):
        if samples.ndim == 1:
            samples, info = samples[:, None], StreamInfo(info.fs, ("I",), True, steps)
        archive = write_archive(
            tmp_path / "archive",
            info,
            [Block(0, samples)],
            codec_named(codec),
            Settings(**targets),
            units=units,
            overwrite=True,
        )
        return archive, np.concatenate([block.samples for block in archive.blocks()])

    return write


def fidelity_of(original, decoded):
    valid = ~np.isnan(original)
    return measure(original[valid], decoded.reshape(original.shape)[valid])


@pytest.mark.parametrize("codec", [codec.name for codec in CODECS])
def test_a_record_comes_back_with_its_rate_names_units_gaps_and_stated_errors(
    codec, store, tmp_path
):
    archive, _ = store(codec, units=("mV", "uV"))
    archive.to_record(tmp_path / "back")
    record = wfdb.rdrecord(str(tmp_path / "back"))
    assert (record.fs, record.units) == (360, ["mV", "uV"])
    assert tuple(record.sig_name) == PATIENT.info.leads
    back = record.p_signal / (1, 1000)
    np.testing.assert_array_equal(np.isnan(back), np.isnan(SAMPLES))
    for lead, stated in enumerate(archive.figures):
        original = SAMPLES[:, lead][~np.isnan(SAMPLES[:, lead])]
        misses = back[:, lead][~np.isnan(back[:, lead])] - original
        rms = 100 * np.sqrt(np.mean(misses**2))
        found = rms / np.sqrt(np.mean(original**2)), rms / original.std(), 1000 * abs(misses).max()
        assert stated[:3] == pytest.approx(found, abs=1e-3)
        assert stated.prdn < (1e-9 if codec == "lossless" else 12)


@pytest.mark.parametrize("codec", ["signature", "wavelet"])
@pytest.mark.parametrize(("target", "percent"), [("prdn", 2), ("prdn", 9), ("prd", 0.5)])
def test_a_target_is_met_and_not_wasted(codec, target, percent, store):
    decoded = store(codec, SAMPLES + 1, **{target: percent})[1]
    for lead in range(2):
        reached = getattr(fidelity_of(SAMPLES[:, lead] + 1, decoded[:, lead]), target)
        assert 0.95 * percent < reached <= percent


@pytest.mark.parametrize("codec", ["signature", "wavelet"])
@pytest.mark.parametrize(("bound_uv", "prdn"), [(20, 30), (500, 3), (0.1, None), (50, 0.001)])
def test_every_target_that_is_given_holds_in_the_record(codec, bound_uv, prdn, store, tmp_path):
    samples = SAMPLES[:3000, 0] * 1.2345
    store(codec, samples, max_error_uv=bound_uv, prdn=prdn)[0].to_record(tmp_path / "back")
    fidelity = fidelity_of(samples, wfdb.rdrecord(str(tmp_path / "back")).p_signal)
    assert fidelity.max_error <= bound_uv / 1000
    assert fidelity.prdn <= (prdn or 100)


@pytest.mark.parametrize("codec", ["signature", "wavelet"])
@pytest.mark.parametrize("rows", [1, 2, 3, 8, 15, 16, 17, 33, 1025])
def test_short_flat_and_empty_leads_meet_a_target(codec, rows, store):
    samples = np.stack([SAMPLES[:rows, 0], np.full(rows, 0.7), np.zeros(rows), np.zeros(rows)], 1)
    samples[:, 3] = np.nan
    archive, decoded = store(codec, samples, StreamInfo(360, tuple("abcd")), prdn=5)
    assert all(lead.prdn <= 5 for lead in archive.figures)
    np.testing.assert_allclose(decoded, samples, atol=0.1)


def test_the_fixed_codec_takes_20_bits_a_frame_and_escapes_past_its_threshold(store):
    samples = SAMPLES[-3200:, 0]
    half, whole = (store("signature-fixed", samples[:rows])[0].size_bytes for rows in (1600, 3200))
    assert whole - half == pytest.approx(100 * 20 / 8, abs=1)

    def worst_frame_uv(**targets):
        misses = store("signature-fixed", samples, **targets)[1][:, 0] - samples
        return 1000 * np.sqrt(np.mean(misses.reshape(-1, 16) ** 2, axis=1)).max()

    assert worst_frame_uv(escape_uv=10) <= 10 < worst_frame_uv()


def test_a_large_offset_survives_the_record(store, tmp_path):
    samples = SAMPLES[:2000, 0] + 40_000
    store("signature", samples)[0].to_record(tmp_path / "back")
    assert fidelity_of(samples, wfdb.rdrecord(str(tmp_path / "back")).p_signal).max_error <= 0.05


def test_memory_does_not_grow_with_the_recording(tmp_path):
    def peak_bytes(chunks):
        blocks = (Block(0, np.zeros((CHUNK_ROWS // 2, 1))) for _ in range(2 * chunks))
        path, info = tmp_path / str(chunks), StreamInfo(360, ("I",))
        tracemalloc.start()
        archive = write_archive(path, info, blocks, codec_named("lossless"), Settings())
        archive.to_record(tmp_path / f"back{chunks}")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert archive.n_samples == chunks * CHUNK_ROWS
        return peak

    peak_bytes(1)  # loads the kernels
    assert peak_bytes(12) < 1.1 * peak_bytes(3)


def test_a_failure_part_way_leaves_the_old_file_and_nothing_else(tmp_path):
    def failing():
        yield Block(0, SAMPLES)
        raise InputError("the record is cut off")

    path = tmp_path / "archive"
    path.write_text("precious")
    with pytest.raises(InputError, match="cut off"):
        write_archive(path, PATIENT.info, failing(), CODECS[0], Settings(), overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["precious"]


@given(block_sizes, st.integers(1, 4000))
def test_chunks_and_their_figures_do_not_depend_on_the_blocks(sizes, rows):
    samples = SAMPLES[:3000]
    chunks = list(rechunk((Block(0, piece) for piece in cut(samples, sizes)), rows))
    assert {len(chunk) for chunk in chunks[:-1]} <= {rows}
    np.testing.assert_array_equal(np.concatenate(chunks), samples)
    running = Fidelity()
    for chunk in chunks:
        running.add(chunk[:, 0], chunk[:, 1])
    assert running.prdn == pytest.approx(measure(*samples.T).prdn)


def test_floors_on_patients_that_the_bank_never_saw(data, store):
    figures = []
    for name in ("100", "200", "213", "232"):
        samples = open_recording(str(data / "mitdb" / name)).read(0, 36_000)[:, 0]
        bounded = store("signature", samples)[0]
        fixed = store("signature-fixed", TrainingExcerpt(samples, 360).as_in_paper())[0]
        wavelet = store("wavelet", samples + 5.12, prd=0.53)[0]
        lossless = store("lossless", samples, steps=(0.005,))[0]
        bits = [8 * each.size_bytes / len(samples) for each in (bounded, wavelet, lossless)]
        figures.append([*bits, bounded.figures[0].prdn, fixed.figures[0].prd])
    assert (np.mean(figures, axis=0) < (0.7, 0.5, 4.0, 8.5, 4.5)).all(), figures
