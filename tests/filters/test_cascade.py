import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from ecgstream.config import BedSettings
from ecgstream.errors import InputError
from ecgstream.filters.cascade import Cascade
from ecgstream.filters.design import frequency_response
from ecgstream.filters.presets import PRESETS, ROLES, Family
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Simulator
from replay.filters import gain, mains_loss_db, st_shift_uv
from replay.trace import fidelity
from tests.helpers import block_sizes, cut

FS = 360
FILTERING = [name for name in PRESETS if name != "none"]
# Rates at, and just beside, twice each corner and each notch.
AWKWARD_RATES = [
    *(50, 80, 84, 85.8, 99.9, 100, 100.5, 101.3, 120, 120.1, 121.3, 125, 200, 204.1, 240, 250),
    *(300, 306.2, 360, 360.5, 512.508, 1000, 2000),
]


def ecg(seconds=10, **options):
    return Simulator(duration_s=seconds, **options).read()


def hum(hz, seconds=10, fs=FS):
    return np.sin(2 * np.pi * hz * np.arange(round(seconds * fs)) / fs + 1)[:, None]


def largest_pole(sections):
    return max(abs(np.roots(section[3:])).max() for section in sections)


@given(sizes=block_sizes, preset=st.sampled_from(list(PRESETS)))
def test_output_does_not_depend_on_the_blocks(sizes, preset):
    samples = ecg(8, leads=2) + 0.2 * np.concatenate([hum(50, 4), hum(60, 4)])
    samples[500:503, 0] = samples[900:1100] = np.nan
    samples[1500:, 1] += 40
    cascade = Cascade(FS, 2, preset)
    pieces = [cascade.process(piece) for piece in cut(samples, sizes)]
    np.testing.assert_array_equal(np.concatenate(pieces), Cascade(FS, 2, preset).process(samples))


def test_paper_is_the_published_cascade():
    sections = np.concatenate(
        [
            signal.cheby2(5, 40, [59.9, 60.1], "bandstop", fs=FS, output="sos"),
            signal.cheby2(5, 40, [119.8, 120.2], "bandstop", fs=FS, output="sos"),
            signal.cheby2(5, 40, 179.7, "lowpass", fs=FS, output="sos"),
            signal.cheby1(3, 1, 1, "highpass", fs=FS, output="sos"),
            signal.ellip(9, 1, 40, 100, fs=FS, output="sos"),
        ]
    )
    samples = np.concatenate([np.zeros((FS, 1)), ecg()])
    expected = signal.sosfilt(sections, samples, axis=0)
    np.testing.assert_allclose(Cascade(FS, 1, "paper").process(samples), expected, atol=1e-8)


@pytest.mark.parametrize("fs", [100, 125, 250, 360, 2000])
def test_monitor_meets_the_bandwidth_test(fs):
    for hz in (0.67, 40):
        assert 0.71 <= gain("monitor", hz, fs) / gain("monitor", 5, fs) <= 1.1


@pytest.mark.parametrize("fs", [125, 256, 360, 512.508, 2000])
@pytest.mark.parametrize("mains_hz", [50, 60])
def test_monitor_takes_30_db_off_mains_within_a_second(fs, mains_hz):
    assert mains_loss_db("monitor", mains_hz, fs) >= 30


@pytest.mark.parametrize("preset", ["monitor", "diagnostic"])
@pytest.mark.parametrize("mains_hz", [49.8, 60.2])
def test_harmonics_go_too(preset, mains_hz):
    samples = sum(hum(k * mains_hz, 3, 1000) / k for k in range(1, 8))
    assert Cascade(1000, 1, preset).process(samples)[1000:].std() < samples.std() / 32


def test_mains_is_recognised_under_an_ecg_and_followed_when_it_changes():
    cascade = Cascade(FS, 2)
    for hz in (50.3, 59.7, 100):
        cascade.process(ecg(1, leads=2) + [0, 0.1] * hum(hz, 1))
        assert cascade.mains_hz == (60 if hz == 59.7 else 50)


def test_stated_mains_stands():
    cascade = Cascade(FS, 1, "diagnostic", mains_hz=50)
    assert cascade.process(hum(60))[FS:].std() > 0.69
    assert cascade.mains_hz == 50


def test_no_hum_is_found_in_beats_or_noise():
    cascade = Cascade(FS, 3, "diagnostic")
    cascade.process(ecg(120, leads=3, noise_mv=0.05, bpm=150))
    assert cascade.mains_hz is None


def test_real_hum_is_recognised(data):
    for record, mains_hz in (("mitdb/100", 60), ("wfdb-formats/s0010_re", 50)):
        recording = open_recording(str(data / record))
        cascade = Cascade(recording.info.fs, len(recording.info.leads))
        cascade.process(recording.read(0, 10_000))
        assert cascade.mains_hz == mains_hz


@pytest.mark.parametrize("fs", [125, 360, 1000])
def test_monitor_and_st_keep_the_st_level_where_paper_bends_it(fs):
    assert max(st_shift_uv("monitor", fs), st_shift_uv("st", fs)) < 25 < st_shift_uv("paper", fs)


@pytest.mark.parametrize("preset", FILTERING)
def test_presets_are_stable_at_every_rate(preset):
    for fs in AWKWARD_RATES:
        noise = np.random.default_rng(0).normal(0, 0.1, (round(5 * fs), 1))
        for mains_hz in (50, 60):
            cascade = Cascade(fs, 1, preset, mains_hz)
            assert largest_pole(cascade.sections) < 1
            assert 0.01 < cascade.process(noise).std() < 0.11
            assert abs(frequency_response(cascade.sections, [5], fs)) == pytest.approx(1, abs=0.21)


@pytest.mark.parametrize("family", Family)
@pytest.mark.parametrize("order", [1, 4, 10])
@pytest.mark.parametrize("fs", [125, 2000])
def test_every_family_serves_in_every_role(family, order, fs):
    preset = ",".join(["monitor", *(f"{role}={family}:{order}" for role in ROLES)])
    assert largest_pole(Cascade(fs, 1, preset).sections) < 1
    for role, hz, low, high in (
        ("highpass", 0.5, 0.7, 0.71),
        ("lowpass", 42, 0.7, 0.71),
        ("notch", 50.3, 0, 0.03),
    ):
        sections = Cascade(fs, 1, f"none,{role}={family}:{order}", 50).sections
        assert low <= abs(frequency_response(sections, [hz], fs)) <= high


@pytest.mark.parametrize("preset", FILTERING)
def test_a_dc_offset_leaves_no_transient(preset):
    offset, plain = (Cascade(FS, 1, preset).process(ecg() + mv) for mv in (300, 0))
    np.testing.assert_allclose(offset, plain, atol=1e-6)


def test_without_a_highpass_the_offset_stays():
    filtered = Cascade(FS, 1, "monitor,highpass=off").process(np.full((3 * FS, 1), 7.0))
    np.testing.assert_allclose(filtered, 7)


@pytest.mark.parametrize("fault", [np.nan, np.inf])
def test_a_lost_sample_stays_lost_and_disturbs_nothing(fault):
    samples = ecg(leads=2)
    whole = Cascade(FS, 2).process(samples)
    samples[1100, 0] = fault
    filtered = Cascade(FS, 2).process(samples)
    assert np.argwhere(~np.isfinite(filtered)).tolist() == [[1100, 0]]
    assert np.nanmax(abs(filtered - whole)) < 0.03


def test_a_lead_starts_afresh_after_a_gap():
    samples = np.concatenate([ecg() + 100, np.full((FS, 1), np.nan), ecg()])
    resumed = Cascade(FS, 1).process(samples)[-10 * FS :]
    np.testing.assert_allclose(resumed, Cascade(FS, 1).process(ecg()), atol=1e-9)


@pytest.mark.parametrize("step_mv", [50, 1e308])
def test_the_baseline_comes_back_soon_after_a_step(step_mv):
    samples = ecg()
    samples[3 * FS :] += step_mv
    assert abs(np.median(Cascade(FS, 1, "st").process(samples)[5 * FS : 6 * FS])) < 0.5


@pytest.mark.parametrize("fs", [125, 360, 1000])
@pytest.mark.parametrize("step_mv", [5, -5, 1])
def test_monitor_is_back_on_its_baseline_within_3_s(fs, step_mv):
    samples = ecg(12, fs=fs, wander_mv=0)
    plain = Cascade(fs, 1).process(samples)
    samples[6 * fs :] += step_mv
    assert abs(Cascade(fs, 1).process(samples) - plain)[9 * fs :].max() < 0.1


def test_monitor_holds_a_drifting_baseline_that_st_lets_go():
    samples = ecg(30) + 0.5 * np.arange(30 * FS)[:, None] / FS
    held, let_go = (Cascade(FS, 1, name).process(samples)[5 * FS :] for name in ("monitor", "st"))
    assert abs(np.median(held)) < 0.5 < 1 < np.median(let_go)


@pytest.mark.parametrize("fs", [250, 360, 1000])
@pytest.mark.parametrize("hum_mv", [0, 0.1])
def test_the_notch_does_not_ring_after_a_qrs_complex(fs, hum_mv):
    t = np.arange(8 * fs)[:, None] / fs
    spikes = 2 * np.exp(-0.5 * ((t % 1 - 0.5) / 0.006) ** 2)
    after = (t > 3) & (t % 1 > 0.55)
    adaptive, linear = (
        abs(Cascade(fs, 1, preset, 50).process(spikes + hum_mv * hum(50, 8, fs))[after]).max()
        for preset in ("monitor,highpass=off", "monitor,highpass=off,notch=chebyshev2")
    )
    assert adaptive < 0.008 < 0.04 < linear


def test_monitor_has_no_notch_without_hum():
    samples = ecg(noise_mv=0)
    np.testing.assert_array_equal(
        Cascade(FS, 1).process(samples), Cascade(FS, 1, "monitor,notch=off").process(samples)
    )


def test_the_default_trace_on_the_wire_is_true_to_its_source(data):
    found = [fidelity(record, BedSettings(), seconds=60) for record in ("100", "113", "213")]
    assert all(each.st_t_error_uv <= 25 and 90 <= each.s_depth_percent <= 110 for each in found)
    assert np.mean([each.bytes_percent for each in found]) <= 35


def test_delay_is_that_of_the_r_peak():
    samples = ecg(1, fs=2000, noise_mv=0)
    cascade = Cascade(2000, 1)
    late_s = (cascade.process(samples).argmax() - samples.argmax()) / 2000
    assert late_s == pytest.approx(cascade.delay_s, abs=0.002)


def test_none_copies_and_the_input_is_never_touched():
    samples = ecg()
    samples.setflags(write=False)
    np.testing.assert_array_equal(Cascade(FS, 1, "none").process(samples), samples)
    assert Cascade(FS, 1).process(samples).flags.writeable


@pytest.mark.parametrize(
    ("preset", "cause"),
    [
        ("sharp", "choose from monitor, st"),
        ("st,bandpass=elliptic", "unknown filter role"),
        ("st,lowpass", "unknown lowpass family"),
        ("st,lowpass=bessel", "chebyshev1"),
        ("st,lowpass=elliptic:x", "FAMILY"),
        ("st,lowpass=elliptic:3:40:1", "FAMILY"),
        ("st,lowpass=elliptic:0", "order"),
        ("st,highpass=elliptic:3:nan", "supported 0.01 to 20"),
        ("st,highpass=elliptic:3:20,lowpass=elliptic:3:10", "passes nothing"),
    ],
)
def test_a_bad_preset_is_refused(preset, cause):
    with pytest.raises(InputError, match=cause):
        Cascade(FS, 1, preset)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="50 or 60"):
        Cascade(FS, 1, mains_hz=55)
    with pytest.raises(InputError, match="sample rate"):
        Cascade(10, 1)
    with pytest.raises(InputError, match=r"\(n, 2\)"):
        Cascade(FS, 2).process(np.zeros((5, 3)))
