"""The central station under load: 16 beds and 4 viewers, in real time.

Three viewers show the ward and one a bed, at 1280 by 720 in headless Chromium. They watch alone
for a quarter of the run, beside a fifth tab that loads the page again and again for half, and
beside a frozen tab for the last quarter. Then the bed, the broker and the view are each frozen.
"""

import argparse
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import Browser, Page, sync_playwright

from replay.live import MEGABYTE, bench, free_port

BEDS = 16
SCENARIOS = ("normal", "slow", "normal", "ventricular", "normal", "leads-off", "normal", "fast")
TARGET_MS = 500
_SETTLE_S = 30
_CLOSING_S = 3
_ALL_DRAWN = f"""() => [...document.querySelectorAll('#ward canvas')]
    .filter((canvas) => canvas.shownEpochS).length === {BEDS}"""
_ALL_SAY = """(words) => [...document.querySelectorAll('.tile .notice')]
    .every((notice) => notice.textContent === words)"""


@dataclass(frozen=True)
class Rig:
    url: str
    browser: Browser
    viewers: list[Page]
    server: psutil.Process


def open_page(browser: Browser, url: str) -> Page:
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: print("page error:", error))
    page.add_init_script(path=Path(__file__).with_name("view_probe.js"))
    page.goto(url)
    return page


def memory(rig: Rig) -> str:
    """The server's resident size; and the viewers' JavaScript heaps, DOM nodes and processes."""
    heap_bytes = nodes = 0
    for page in rig.viewers:
        devtools = page.context.new_cdp_session(page)
        devtools.send("HeapProfiler.collectGarbage")
        usage = devtools.send("Runtime.getHeapUsage")
        heap_bytes += usage["usedSize"] + usage["backingStorageSize"]
        nodes += devtools.send("Memory.getDOMCounters")["nodes"]
        devtools.detach()
    chromium_bytes = total(children("chromium"), lambda process: process.memory_full_info().pss)
    return (
        f"server {rig.server.memory_info().rss / MEGABYTE:.1f} MB, "
        f"4 heaps {heap_bytes / MEGABYTE:.1f} MB, {nodes} nodes, "
        f"Chromium {chromium_bytes / MEGABYTE:.0f} MB"
    )


def wait(rig: Rig, seconds: float) -> None:
    """Unlike a sleep, this lets Playwright read what the browser tells it."""
    rig.viewers[0].wait_for_timeout(1000 * max(0, seconds))


def children(name: str) -> list[psutil.Process]:
    ours = {child.pid for child in psutil.Process().children(recursive=True)}
    named = (each for each in psutil.process_iter(["name"]) if each.info["name"] == name)
    return [each for each in named if each.pid in ours]


def total(processes: list[psutil.Process], amount: Callable[[psutil.Process], float]) -> float:
    """A sum over those that have not just ended."""
    result = 0.0
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            result += amount(process)
    return result


def cpu_s(processes: list[psutil.Process]) -> float:
    return total(processes, lambda process: sum(process.cpu_times()[:4]))


def measure(rig: Rig, name: str, activity: Callable[[], None]) -> None:
    for page in rig.viewers:
        page.evaluate("takeProbe()")
    started, server_s, browser_s = (
        time.monotonic(),
        cpu_s([rig.server]),
        cpu_s(children("chromium")),
    )
    activity()
    probes = [page.evaluate("takeProbe()") for page in rig.viewers]
    took_s = time.monotonic() - started
    share = np.cumsum(np.sum([probe["ages"] for probe in probes], axis=0))
    share = share / share[-1]
    median_ms, p99_ms, worst_ms = np.searchsorted(share, [0.5, 0.99, 1.0])
    print(
        f"{name}: sample to screen {median_ms} ms median, {p99_ms} at 99 %, {worst_ms} at worst, "
        f"{100 * share[TARGET_MS]:.2f} % within {TARGET_MS}; "
        f"frames a second {[round(probe['frames'] / took_s) for probe in probes]}; "
        f"seen blank {sum(probe['staleLooks'] for probe in probes)} times\n"
        f"  of a core: server {100 * (cpu_s([rig.server]) - server_s) / took_s:.0f} %, "
        f"Chromium {100 * (cpu_s(children('chromium')) - browser_s) / took_s:.0f} %; "
        f"load {psutil.getloadavg()[0]:.1f}\n  then: {memory(rig)}",
        flush=True,
    )


def load_pages(rig: Rig, loads: int, seconds: float) -> None:
    started = time.monotonic()
    page = open_page(rig.browser, "about:blank")
    for load in range(loads):
        page.goto(rig.url)
        page.wait_for_function(_ALL_DRAWN, polling=100)
        page.goto("about:blank")
        wait(rig, started + seconds * (load + 1) / loads - time.monotonic())
    page.context.close()
    wait(rig, _CLOSING_S)


@contextmanager
def frozen_tab(rig: Rig) -> Iterator[None]:
    page = open_page(rig.browser, rig.url)
    page.wait_for_function(_ALL_DRAWN, polling=100)
    devtools = page.context.new_cdp_session(page)
    devtools.send("Debugger.enable")
    devtools.send("Debugger.pause")
    wait(rig, _CLOSING_S)
    yield
    page.context.close()


def time_a_loss(page: Page, process: psutil.Process, words: str) -> None:
    """Freezing is the slowest loss to notice, as no connection closes."""
    page.wait_for_function(_ALL_SAY, arg="")
    process.suspend()
    try:
        started = time.monotonic()
        page.wait_for_function(_ALL_SAY, arg=words)
        noticed = time.monotonic()
        time.sleep(5)
    finally:
        process.resume()
    resumed = time.monotonic()
    page.wait_for_function(_ALL_SAY, arg="")
    print(
        f"{words}: said after {noticed - started:.1f} s, back in {time.monotonic() - resumed:.1f} s"
    )
    time.sleep(5)


def run(rig: Rig, minutes: float, loads: int) -> None:
    quarter_s = 15 * minutes
    wait(rig, _SETTLE_S)
    print(f"at the start: {memory(rig)}", flush=True)
    measure(rig, "four viewers", lambda: wait(rig, quarter_s))
    for done in (loads // 2, loads // 2 * 2):
        measure(rig, f"up to {done} page loads", lambda: load_pages(rig, loads // 2, quarter_s))
    with frozen_tab(rig):
        measure(rig, "beside a frozen tab", lambda: wait(rig, quarter_s))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--loads", type=int, default=100)
    options = parser.parse_args()
    chromium = shutil.which("chromium")
    if chromium is None:
        raise SystemExit("this benchmark needs chromium")
    port = free_port()
    url = f"http://127.0.0.1:{port}/"
    beds = [
        {"name": f"bed-{number}", "simulate": scenario}
        for number, scenario in zip(range(1, BEDS + 1), cycle(SCENARIOS))
    ]
    with (
        bench() as machine,
        machine.ward(beds) as monitor,
        machine.ecgstream("view", "--view-port", str(port)) as server,
        sync_playwright() as playwright,
    ):
        while not any(each.laddr == ("127.0.0.1", port) for each in server.net_connections()):
            time.sleep(0.2)
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        viewers = [open_page(browser, url + path) for path in ("", "", "", "bed/bed-4")]
        viewers[0].wait_for_function(_ALL_DRAWN, polling=100)
        run(Rig(url, browser, viewers, server), options.minutes, options.loads)
        time_a_loss(viewers[0], monitor, "Monitor offline")
        time_a_loss(viewers[0], children("mosquitto")[0], "Broker lost")
        time_a_loss(viewers[0], server, "View server lost")


if __name__ == "__main__":
    main()
