import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ecgstream.block import Block, StreamInfo
from ecgstream.codecs.binary import FormatError
from ecgstream.codecs.frames import MAX_FRAME_VALUES, FrameEncoder, decode_frame, warm_up
from ecgstream.errors import InputError
from ecgstream.events import Heart
from ecgstream.filters.cascade import Cascade
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Episode, Simulator
from ecgstream.store.banks import read_bank
from tests.codecs.make_golden import BANK

STREAM = "00ff12ab"
LIVE_CODECS = ["signature", "signature-fixed", "lossless"]
any_samples = arrays(np.float64, st.tuples(st.integers(0, 70), st.integers(1, 3)))


def encoder_for(samples, fs=360.0, resolution_mv=None, **options):
    leads = samples.shape[1]
    steps = resolution_mv and (resolution_mv,) * leads
    return FrameEncoder(StreamInfo(fs, ("lead",) * leads, True, steps), stream=STREAM, **options)


def send(samples, rows=90, start=0, **options):
    """The messages for these samples, and the samples that they decode to."""
    encoder = encoder_for(samples, **options)
    places = range(0, max(len(samples), 1), rows)
    messages = [encoder.encode(Block(start + i, samples[i : i + rows])) for i in places]
    return messages, np.concatenate([decode_frame(each).block.samples for each in messages])


def with_gaps(samples):
    return np.where(np.isfinite(samples), samples, np.nan)


@pytest.mark.parametrize("codec", LIVE_CODECS)
def test_a_frame_carries_its_header_and_its_gaps(codec):
    samples = Simulator(leads=3, duration_s=0.25).read()
    samples[:7, 0] = samples[40:, 0] = samples[:, 1] = np.nan
    encoder = encoder_for(samples, fs=512.508, codec=codec, heart=Heart.FETAL)
    frame = decode_frame(encoder.encode(Block(2**40, samples, leads_off=True)))
    assert (frame.stream, frame.heart, frame.fs) == (STREAM, Heart.FETAL, 512.508)
    assert (frame.block.start, frame.block.leads_off) == (2**40, True)
    np.testing.assert_allclose(frame.block.samples, samples, atol=0.1)
    assert frame.block.samples.flags.writeable
    assert frame.block.samples.flags.c_contiguous


@given(any_samples)
def test_lossless_keeps_any_doubles(samples):
    np.testing.assert_array_equal(send(samples, codec="lossless")[1], with_gaps(samples))


@pytest.mark.parametrize(
    ("convert", "resolution_mv"),
    [
        (lambda counts: counts / 200, 0.005),
        (lambda counts: counts * 0.005, 0.005),
        (lambda counts: counts * 0.0223517 + 0.0, 0.0223517),
        (lambda counts: np.round(counts / 997, 3), None),
        (lambda counts: np.round(counts / 10, 1) * 0.001, None),
    ],
)
def test_lossless_is_exact_and_small_on_counts_and_decimals(convert, resolution_mv):
    samples = convert(np.rint(Simulator(leads=2, duration_s=5).read() * 200))
    messages, decoded = send(samples, codec="lossless", resolution_mv=resolution_mv)
    np.testing.assert_array_equal(decoded, samples)
    assert sum(map(len, messages)) < 1.1 * samples.size


def test_lossless_keeps_the_wildest_counts():
    samples = np.random.default_rng(0).integers(-(2**39), 2**39, (500, 1)).astype(float)
    samples[100:300] = 0
    np.testing.assert_array_equal(send(samples, 500, codec="lossless", resolution_mv=1)[1], samples)


@given(any_samples, st.floats(0.1, 10_000))
def test_the_bound_holds_on_any_doubles(samples, bound_uv):
    decoded = send(samples, max_error_uv=bound_uv)[1]
    np.testing.assert_allclose(decoded, with_gaps(samples), atol=bound_uv / 1000, rtol=0)


@pytest.mark.parametrize("fs", [50, 125, 360, 2000])
@pytest.mark.parametrize("gain", [0.01, 1, 30, 1e6])
def test_the_bound_holds_at_any_rate_amplitude_and_rhythm(fs, gain):
    kinds = ["vfib", "noise", "leads_off", "bigeminy", "standstill"]
    episodes = [Episode(kind, 1 + 2 * i, 2) for i, kind in enumerate(kinds)]
    samples = gain * (Simulator(fs=fs, leads=2, episodes=episodes, duration_s=12).read() - 7)
    for rows in (fs // 4, 5000):
        assert np.abs(send(samples, rows, fs=fs)[1] - samples).max() <= 0.05


@pytest.mark.parametrize("fs", [125, 250, 360])
def test_one_filtered_lead_takes_under_half_of_16_bit_samples_after_a_day(fs):
    trace = Cascade(fs, 1).process(Simulator(fs=fs, duration_s=30).read())
    messages, decoded = send(trace, fs // 4, start=86_400 * fs, fs=fs)
    assert sum(map(len, messages)) <= trace.size
    assert np.std(decoded - trace) < 0.02


def test_a_real_record_goes_in_a_fifth_of_16_bit_samples(data):
    samples = open_recording(str(data / "mitdb" / "200")).read(0, 60 * 360)
    messages, decoded = send(samples)
    assert sum(map(len, messages)) < 0.2 * 2 * samples.size
    assert np.abs(decoded - samples).max() <= 0.05


def test_a_decoder_without_the_bank_names_it():
    bank, samples = read_bank(BANK), Simulator(duration_s=0.25).read()
    payload = encoder_for(samples, bank=bank).encode(Block(0, samples))
    with pytest.raises(FormatError, match=f"bank {bank.digest.hex()[:4]}, which is not loaded"):
        decode_frame(payload)
    np.testing.assert_allclose(decode_frame(payload, [bank]).block.samples, samples, atol=0.05)


def test_encoding_leaves_the_block_alone_and_takes_any_layout():
    warm_up()
    samples = Simulator(leads=2, duration_s=0.25).read().astype(np.float32)
    awkward = np.asfortranarray(samples)
    awkward.flags.writeable = False
    assert send(awkward)[0] == send(samples.astype(float))[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"codec": "flac"}, "no live codec 'flac'"),
        ({"codec": "wavelet"}, "no live codec 'wavelet'"),
        ({"max_error_uv": 0}, "--max-error-uv must be from"),
        ({"max_error_uv": float("nan")}, "--max-error-uv must be from"),
        ({"stream": "bed 1"}, "8 lower-case hex digits"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        FrameEncoder(StreamInfo(360, ("I",)), **{"stream": STREAM, **options})


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (Block(0, np.zeros((MAX_FRAME_VALUES + 1, 1))), "a frame holds"),
        (Block(0, np.zeros((9, 2))), "1-lead stream"),
        (Block(-1, np.zeros((9, 1))), "cannot start"),
    ],
)
def test_a_block_that_no_frame_can_hold_is_refused(block, cause):
    with pytest.raises(InputError, match=cause):
        encoder_for(np.zeros((1, 1))).encode(block)
