import pytest

from ecgstream.cli.live import default_names
from ecgstream.cli.options import BrokerFlags, MonitorFlags, bed_settings
from ecgstream.config import BrokerSettings, load_config
from ecgstream.errors import InputError
from ecgstream.mqtt.endpoints import resolve
from tests.runtime.rig import CONFIGS

WARD = """
broker = "mqtt://one"
[limits]
hr_low = 55
hr_high = 110
[defaults]
filter = "st"
[[bed]]
name = "Süd 1"
record = "records/100"
lead = 1
limits = { hr_high = 130 }
[[bed]]
name = 2
simulate = "slow"
filter = "none"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "ward.toml"
        path.write_bytes(text.encode(encoding))
        return load_config(path)

    return load


def test_a_bed_inherits_what_it_does_not_set(load):
    first, second = load(WARD).bed
    assert (first.filter, first.limits) == ("st", {"hr_low": 55, "hr_high": 130})
    assert (second.filter, second.limits) == ("none", {"hr_low": 55, "hr_high": 110})
    assert (first.lead, second.name) == (("1",), "2")


def test_a_general_limit_on_a_bed_of_another_profile_is_pointed_out(load, caplog):
    load(WARD)
    assert not caplog.messages
    load(WARD.replace("lead = 1", 'profile = "paediatric"'))
    (warning,) = caplog.messages
    assert "Süd 1: the file's general hr_low overrides the paediatric profile" in warning


def test_paths_start_at_the_files_folder(load, tmp_path):
    assert load(WARD).bed[0].record == str(tmp_path / "records" / "100")


def test_flags_override_the_file(load):
    config = load(WARD)
    flags = MonitorFlags(hr_low=45, limit=["asystole_s=3"])
    limits = bed_settings(config, "Süd 1", flags).alarm_limits()
    assert (limits.hr_low, limits.hr_high, limits.asystole_s) == (45, 130, 3)
    assert bed_settings(config, "other", MonitorFlags()).alarm_limits().hr_high == 110
    assert BrokerFlags(username="me").settings(config).url == ("mqtt://one",)
    assert BrokerFlags(url=["two"]).settings(config).url == ("two",)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_a_file_as_windows_saves_it_reads_the_same(load, encoding):
    assert load(WARD.replace("\n", "\r\n"), encoding) == load(WARD)


def test_a_code_page_is_not_guessed(load):
    with pytest.raises(InputError, match="line 9 is not UTF-8"):
        load(WARD, "cp1252")


BED = '[[bed]]\nname = "a"\nsimulate = "slow"\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (BED + "filtre = 'st'", "unknown key 'bed 1.filtre': did you mean 'filter'"),
        (BED + "hr_low = 40", "belongs in a limits table"),
        ("[limits]\nhr_lo = 40", "unknown key 'hr_lo'"),
        ("[limits]\nhr_low = true", "limits.hr_low"),
        ("[limits]\nhr_low = nan", "finite"),
        (BED + "limits = { hr_low = 130 }", "hr_low"),
        (BED + "speed = 0", "above zero or 'max'"),
        (BED + "port = 'COM3'", "exactly one of"),
        (BED + BED.replace('"a"', '"A"'), "2 beds are named 'a'"),
        ("[[bed]]\nsimulate = 'slow'", "bed 1.name is missing"),
        ("[bed]\nname = 'a'", "double brackets"),
        ("bed = [1]", "bed 1"),
        ("workers = 0", "workers"),
        ("[view]\nport = 70000", "view.port"),
        ("name = = 1", "line 1"),
    ],
)
def test_a_mistake_is_named(load, text, cause):
    with pytest.raises(InputError, match=r"ward\.toml") as refusal:
        load(text)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("text", ["[broker]\npassword = 'hunter2'", "broker = 'me:hunter2@host'"])
def test_a_misplaced_password_is_refused_and_not_repeated(load, text):
    with pytest.raises(InputError, match="ECGSTREAM_PASSWORD") as refusal:
        resolve(load(text).broker)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_load(path):
    assert load_config(path).bed


def test_addresses_get_their_standard_ports():
    endpoints = resolve(BrokerSettings(url=("one, mqtts://two", "mqtt://[::1]:5")))
    assert list(map(str, endpoints)) == ["mqtt://one:1883", "mqtts://two:8883", "mqtt://[::1]:5"]


@pytest.mark.parametrize(
    "url", ["http://a:80", "mqtt://", "a:port", "a:70000", "a:0", "a..b", "a/b"]
)
def test_a_bad_address_is_refused(url):
    with pytest.raises(InputError, match="no broker address"):
        resolve(url)


def test_a_certificate_is_never_ignored_for_want_of_tls(tmp_path):
    with pytest.raises(InputError, match="mqtts://"):
        resolve(BrokerSettings(url=("mqtt://one",), ca_file=tmp_path / "ca.pem"))


def test_records_of_one_name_get_beds_of_their_own():
    records = ["a/100", "b/100.hea", "physionet:mitdb/100", "my ecg #1.csv"]
    assert default_names(records) == ["100", "100-2", "100-3", "my-ecg-1"]
