import re
from contextlib import suppress

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.brokers import DEADLINE_S, find_program
from tests.helpers import spare_port
from tests.view.puppet import Puppet

expect.set_options(timeout=DEADLINE_S * 1000)


@pytest.fixture(autouse=True)
def no_login(monkeypatch):
    monkeypatch.delenv("ECGSTREAM_VIEW_PASSWORD", raising=False)


# One a module: while Playwright is open it owns the thread's event loop, which async tests need.
@pytest.fixture(scope="module")
def browser():
    chromium = find_program("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        yield browser
        browser.close()


@pytest.fixture
def open_page(browser):
    """Opens pages, and fails the test if one logs an error or asks another host for anything."""
    pages, problems = [], []

    def open_page(url, *, expected_errors="$^", script=None, width=1280, height=720):
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(DEADLINE_S * 1000)
        pages.append(page)

        def check_log(message):
            if message.type == "error" and not re.search(expected_errors, message.text):
                problems.append(message.text)

        def check_request(request):
            if not re.match(r"https?://127\.0\.0\.1:|file:|data:", request.url):
                problems.append(request.url)

        page.on("console", check_log)
        page.on("request", check_request)
        page.on("pageerror", lambda error: problems.append(error.stack))
        if script:
            page.add_init_script(script)
        page.goto(url)
        return page

    yield open_page
    found = list(problems)
    for page in pages:
        page.context.close()
    assert found == []


class View:
    """``ecgstream view``, which can be started again on the same port."""

    def __init__(self, launch, broker_url):
        port = spare_port()
        self.url = f"http://127.0.0.1:{port}/"
        self._launch = lambda *more: launch(
            "view", "--broker", broker_url, "--view-port", port, *more
        )
        self.command = None

    def start(self, *arguments):
        self.command = self._launch(*arguments)
        self.command.wait_for("Live view")
        return self


@pytest.fixture
def unstarted_view(mosquitto, launch):
    view = View(launch, mosquitto.url)
    yield view
    assert "Traceback" not in view.command.stderr


@pytest.fixture
def view(unstarted_view):
    return unstarted_view.start()


@pytest.fixture
def puppet(mosquitto):
    puppets = []

    def start(name, **options):
        puppets.append(Puppet(mosquitto.port, name, **options))
        return puppets[-1]

    yield start
    for each in puppets:
        with suppress(OSError):
            each.stop()
