"""The live view in Chromium, behind a real broker. Every test also demands a clean console."""

import io
import json
import re
import signal
from urllib.parse import quote

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from ecgstream.events import Condition, Priority
from ecgstream.view.session import MAX_UNRECEIVED
from tests.brokers import wait_until

NO_RATE = "---"
COUNT_TONES = """
    window.tones = [];
    const start = OscillatorNode.prototype.start;
    OscillatorNode.prototype.start = function (...when) {
        tones.push(this.frequency.value);
        return start.apply(this, when);
    };
"""


def trace_pixels(element):
    """Where the element is the green of a live trace."""
    red, green, _ = np.array(Image.open(io.BytesIO(element.screenshot())).convert("RGB")).T
    return (green.astype(int) - red > 90).T


def wait_for_movement(element):
    first = wait_until(lambda: (seen := trace_pixels(element)).sum() > 50 and [seen])[0]
    wait_until(lambda: (seen := trace_pixels(element)).any() and not np.array_equal(seen, first))


def pulse_size_mm(page):
    """The height and period of the puppet's pulses, measured against the grid on the screen."""
    paper = page.locator("#paper")
    mm = paper.evaluate("paper => parseFloat(getComputedStyle(paper).backgroundSize) / 5")
    trace = trace_pixels(paper)[:, round(11 * mm) :]
    rows = np.flatnonzero(trace.any(axis=1))
    if not len(rows):
        return None
    rises = np.flatnonzero(np.diff(trace[rows[0] : rows[0] + 3].any(axis=0).astype(int)) == 1)
    if len(rises) < 4:
        return None
    return round((rows[-1] - rows[0] - 1) / mm), round(np.median(np.diff(rises)) / mm * 2) / 2


def test_a_monitor_s_alarm_is_seen_heard_and_answered_by_all(launch, open_page, tmp_path):
    config = tmp_path / "ward.toml"
    config.write_text('[[bed]]\nname = "cot"\nsimulate = "normal"\nlimits = {hr_low = 100}\n')
    monitor = launch("run", config, "--view-port", 0)
    monitor.wait_for("Live view")
    url = monitor.stdout.partition("Live view: ")[2].split()[0]
    ward = open_page(url, script=COUNT_TONES)

    # Playwright's own scripts count as a click, so the first look must go round them.
    look = {"expression": "document.getElementById('sound').textContent"}
    devtools = ward.context.new_cdp_session(ward)
    sign = wait_until(lambda: devtools.send("Runtime.evaluate", look)["result"].get("value"))
    assert sign == "Sound is off: click to allow"
    ward.locator("#clock").click()
    expect(ward.locator("#sound")).to_have_text("Sound on")

    wait_for_movement(ward.locator(".scope"))
    expect(ward.locator(".tile .patient .rate")).to_have_text(re.compile(r"^7[0-4]$"))
    expect(ward.locator(".alarm.medium.loud")).to_contain_text("cot HR low")
    expect(ward.locator(".tile.loud .flag.loud")).to_have_text("HR low")
    expect(ward.locator(".alarm .detail")).to_have_text(re.compile(r"Medium · [\d:]{8} · 7.* bpm"))
    wait_until(lambda: ward.evaluate("tones.length"))
    assert ward.evaluate("document.body.innerText").count("certified medical device") == 1

    late = open_page(f"{url}bed/cot")
    expect(late.locator(".alarm.medium.loud")).to_contain_text("HR low")
    expect(late.locator("#log .entry")).to_contain_text("limit 100")
    expect(late.locator("#bit-rate")).to_contain_text("kbit/s")
    expect(late.locator("#signal")).to_contain_text(re.compile("monitor.*none.*±15 µV", re.S))
    late.locator("#pause-audio").click()
    expect(ward.locator(".tile .tag")).to_contain_text("Audio paused 1:")
    ward.get_by_role("button", name="Acknowledge").click()
    for page in (ward, late):
        expect(page.locator(".alarm.answered")).to_contain_text("acknowledged")
    for page in (ward, late):
        page.close()
    assert monitor.stop() == 0
    assert "Traceback" not in monitor.stderr


def test_the_bed_page_draws_true_to_scale_and_looks_back(view, puppet, open_page):
    bed = puppet("cot", leads=("II",), history_s=40)
    page = open_page(view.url)
    page.locator(".tile").click()
    expect(page).to_have_url(f"{view.url}bed/cot")
    wait_for_movement(page.locator("#paper"))
    wait_until(lambda: pulse_size_mm(page) == (10, 25))
    page.locator("#speed").select_option("12.5")
    page.locator("#gain").select_option("20")
    wait_until(lambda: pulse_size_mm(page) == (20, 12.5))

    page.locator("#speed").select_option("50")
    bed.in_gap = True
    wait_until(lambda: not trace_pixels(page.locator("#paper"))[:, 60:].any())
    bed.in_gap = False

    page.locator("#freeze").click()
    expect(page.locator("#review-title")).to_have_text("Frozen: not live")
    newest = page.locator("#review-time").inner_text()
    page.keyboard.press("Home")
    expect(page.locator("#review-time")).not_to_have_text(newest)
    wait_until(lambda: not trace_pixels(page.locator("#paper")).any())
    bed.bpm = 99
    expect(page.locator("#bed-vitals .patient .rate")).to_have_text("99")

    bed.raise_alarm(Condition.VTACH, Priority.HIGH)
    page.locator("#log .entry").click()
    expect(page.locator("#review-title")).to_contain_text("V-Tach at")
    page.get_by_role("button", name="Back to live").click()
    wait_for_movement(page.locator("#paper"))
    page.go_back()
    wait_for_movement(page.locator(".scope"))


def test_a_late_view_shows_every_alarm_out_of_reach_of_scrolling(unstarted_view, puppet, open_page):
    beds = [puppet(f"cot {number}") for number in range(1, 11)]
    beds[0].raise_alarm(Condition.VTACH, Priority.HIGH, latched=True)
    beds[1].raise_alarm()
    beds[-1].raise_alarm(Condition.ASYSTOLE, Priority.HIGH)
    page = open_page(unstarted_view.start().url, width=390, height=700)

    expect(page.locator(".tile .name")).to_have_text([bed.name for bed in beds])
    expect(page.locator(".tile").last).not_to_be_in_viewport()
    for tile in (page.locator(".tile").first, page.locator(".tile").last):
        tile.scroll_into_view_if_needed()
        expect(page.locator(".alarm").first).to_contain_text("cot 10 Asystole")
        expect(page.locator(".alarm").first).to_be_in_viewport(ratio=1)
        expect(page.locator("#more-alarms")).to_have_text("1 more: cot 2 HR low")
    wait_for_movement(page.locator(".scope").last)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_slow_click_answers_only_what_was_on_the_screen(view, puppet, open_page):
    bed, page, held = puppet("cot"), open_page(view.url), []
    bed.raise_alarm(Condition.PAUSE)
    page.route("**/api/acknowledge*", lambda route: held.append(route))
    page.get_by_role("button", name="Acknowledge").click()
    bed.raise_alarm(Condition.ASYSTOLE, Priority.HIGH)
    expect(page.locator(".alarm")).to_contain_text("Asystole")
    held[0].continue_()
    (command,) = wait_until(lambda: page.wait_for_timeout(20) or bed.commands)
    assert [each.split("-")[0] for each in command.ids] == ["pause"]


def test_standby_a_label_and_what_is_off_show_on_the_tile(view, puppet, open_page):
    bed, page = puppet("cot"), open_page(view.url)
    bed.settings = {"label": "<b>Zoë</b>", "alarms_off": ("hr_low", "pause"), "standby_s": 75}
    expect(page.locator(".tile .bed-label")).to_have_text("<b>Zoë</b>")
    expect(page.locator(".tile .off")).to_have_text("Off: HR low, Pause")
    expect(page.locator(".tile .standby")).to_have_text("Standby: no alarms for 1:15")
    expect(page.locator("#calm")).to_have_text("No bed is being monitored · 1 in standby")


def test_markup_stays_text(view, puppet, open_page):
    markup = "<img src=x onerror=alert(1)>&amp;%41?\"'"
    bed = puppet(markup, leads=(markup,), notes=(markup,))
    page = open_page(view.url)
    expect(page.locator(".tile .name")).to_have_text(markup)
    expect(page.locator(".tile .lead")).to_contain_text(markup)
    bed.raise_alarm(message=f"</script>{markup}")
    expect(page.locator(".alarm .detail")).to_contain_text(f"</script>{markup}")
    assert page.locator("img[src=x]").count() == 0

    page.goto(f"{view.url}bed/{quote(markup, safe='')}")
    for selector in ("#bed-name", "#notes", "#lanes strong", "#log .message"):
        expect(page.locator(selector)).to_contain_text(markup)
    assert page.locator("img[src=x]").count() == 0


@pytest.mark.parametrize("how", ["killed", "frozen"])
def test_each_loss_blanks_the_rate_says_which_and_mends(how, view, mosquitto, puppet, open_page):
    bed = puppet("cot")
    page = open_page(view.url, expected_errors="ERR_CONNECTION|ERR_EMPTY_RESPONSE|[Ww]eb[Ss]ocket")
    page.evaluate("window.neverReloaded = true")
    rate, notice = page.locator(".tile .patient .rate"), page.locator(".tile .notice")

    def check_loss(words, lose, mend):
        expect(rate).to_have_text("60")
        lose()
        expect(notice).to_have_text(words)
        expect(rate).to_have_text(NO_RATE)
        expect(page.locator("#banner .technical:visible")).to_contain_text(words)
        expect(page.locator(".scope canvas")).to_be_hidden()
        mend()
        expect(rate).to_have_text("60")
        expect(page.locator("#calm")).to_be_visible()

    def freezing(process):
        return [lambda s=s: process.send_signal(s) for s in (signal.SIGSTOP, signal.SIGCONT)]

    if how == "killed":
        check_loss("Broker lost", mosquitto.kill, mosquitto.start)
        check_loss("View server lost", view.command.kill, view.start)
    else:
        check_loss(
            "Monitor offline", *(lambda s=s: setattr(bed, "silent", s) for s in (True, False))
        )
        check_loss("Broker lost", *freezing(mosquitto.process))
        check_loss("View server lost", *freezing(view.command.process))
    wait_for_movement(page.locator(".scope"))
    page.locator(".tile").click()
    wait_for_movement(page.locator("#paper"))
    assert page.evaluate("neverReloaded")
    assert page.evaluate("Bokeh.documents.length") == 1
    assert page.locator("#paper-plot > *").count() == 1


def test_a_frozen_tab_is_sent_nothing_and_holds_nobody_up(view, puppet, open_page):
    bed = puppet("cot")
    frozen, other = open_page(view.url), open_page(view.url)
    latest = "Bokeh.documents[0].get_model_by_name('link').changes"
    for page in (frozen, other):
        expect(page.locator(".tile .patient .rate")).to_have_text("60")

    def number(page):
        return json.loads(page.evaluate(latest))["number"]

    devtools = frozen.context.new_cdp_session(frozen)
    devtools.send("Debugger.enable")
    paused = []
    devtools.on("Debugger.paused", paused.append)
    devtools.send("Debugger.pause")
    wait_until(lambda: number(other) and paused)
    asked = devtools.send("Runtime.evaluate", {"expression": latest})
    before = json.loads(asked["result"]["value"])["number"]
    record = f"""window.rates = [];
        Bokeh.documents[0].get_model_by_name('link').properties.changes.change.connect(() => {{
            const update = JSON.parse({latest});
            rates.push([update.number, update.beds[0]?.card?.patient.bpm]);
        }})"""
    devtools.send("Runtime.evaluate", {"expression": record})
    start = number(other)
    wait_until(lambda: number(other) > start + 2 * MAX_UNRECEIVED)
    bed.bpm = 99
    expect(other.locator(".tile .patient .rate")).to_have_text("99")

    devtools.send("Debugger.resume")
    expect(frozen.locator(".tile .patient .rate")).to_have_text("99")
    caught_up_at = next(number for number, bpm in frozen.evaluate("rates") if bpm == 99)
    assert caught_up_at <= before + MAX_UNRECEIVED + 1


def test_a_login_leads_on_to_the_page_and_outlives_a_restart(
    unstarted_view, puppet, open_page, tmp_path
):
    (tmp_path / "password").write_text("open sesame\n")
    view = unstarted_view.start("--view-password-file", tmp_path / "password")
    puppet("cot")
    page = open_page(f"{view.url}bed/cot", expected_errors="401|ERR_CONNECTION|[Ww]eb[Ss]ocket")
    for password in ("guess", "open sesame"):
        page.get_by_label("Password").fill(password)
        page.get_by_role("button", name="Log in").click()
        if password == "guess":
            expect(page.get_by_role("alert")).to_have_text("That password is wrong.")
    expect(page.locator("#bed-vitals .patient .rate")).to_have_text("60")

    assert view.command.stop() == 0
    expect(page.locator("#outage")).to_be_visible()
    view.start("--view-password-file", tmp_path / "password")
    expect(page.locator("#bed-vitals .patient .rate")).to_have_text("60")
