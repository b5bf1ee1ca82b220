"""`report`, read by a real browser."""

import json
import os
import shlex
import shutil
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys

import ensemble_ctl as ec

MARKUP = '</script><img src=x onerror="document.title=1">'
FLIP = {
    "units": {"time": "s", "control": MARKUP},
    "controls": {"u": {"guess": 1}},
    "duration": "pi",
    "steps": 20,
    "hamiltonian": "b1*u*Ix",
    "initial": "Iz",
    "goals": {"flip": {"parameters": {"b1": {"uniform": [0.9, 1.1]}}, "target": "-Iz"}},
    "tolerance": 0.01,
}


@pytest.fixture(scope="module")
def browser(program):
    options = webdriver.ChromeOptions()
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium's sandbox refuses root
        options.add_argument("--no-sandbox")
    for flag in ("--headless=new", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    options.add_argument("--disable-background-networking")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    service = webdriver.ChromeService(executable_path=program("chromedriver"))
    with webdriver.Chrome(options, service) as chrome:
        yield chrome


@pytest.fixture(scope="module")
def flip_report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "run"
    ec.optimize(FLIP, iterations=0, output=folder, plots=False)
    return ec.report(folder)


def find(browser, selector):
    return browser.find_element("css selector", selector)


def test_the_slider_takes_the_spin_from_pole_to_pole(browser, flip_report):
    browser.get(flip_report.as_uri())
    globe, tip = find(browser, ".globe"), find(browser, "circle.central")
    centre, radius = (float(globe.get_attribute(name)) for name in ("cy", "r"))
    start = centre - float(tip.get_attribute("cy"))
    find(browser, "#time").send_keys(Keys.END)
    assert start > 0.9 * radius
    assert centre - float(tip.get_attribute("cy")) == pytest.approx(-start, abs=0.5)
    assert find(browser, "#clock").text.startswith("t = 3.14")
    assert browser.get_log("browser") == []


def test_the_verdict_is_told_and_users_text_stays_text(browser, flip_report):
    browser.get(flip_report.as_uri())
    assert find(browser, ".verdict").text == "A goal is NOT met."
    assert "onerror" in find(browser, "#system").text and browser.title.endswith("pulse report")
    pictures = browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
    assert len(pictures) == 5 and min(pictures) > 500
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


@pytest.mark.parametrize("width", [375, 1366])
def test_nothing_overflows_the_screen(browser, flip_report, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(flip_report.as_uri())
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width


def test_more_levels_play_as_populations(browser, tmp_path):
    browser.get(ec.report(ec.optimize("lambda3", iterations=300), tmp_path / "a.html").as_uri())
    find(browser, "#time").send_keys(Keys.END)
    bars = browser.find_elements("css selector", "rect.central")
    heights = [float(bar.get_attribute("height")) for bar in bars]
    assert len(heights) == 3 and max(heights) > 0.95 * sum(heights)


def test_the_printed_command_repeats_the_run(browser, cli):
    cli("system=lambda3", "optimizer=adam", "iterations=30", "seed=3", "plots=false", "output=a")
    assert cli("report", "a").code == 0
    browser.get(Path("a/report.html").resolve().as_uri())
    saved = find(browser, "p > code").text
    Path(saved).write_text(find(browser, "#system").get_attribute("textContent"), encoding="utf-8")
    assert cli(*shlex.split(find(browser, "#command").text)[1:], "output=b").code == 0
    assert Path("b/controls.csv").read_bytes() == Path("a/controls.csv").read_bytes()


@pytest.mark.parametrize("run", ["run", "interrupted"])
def test_a_folder_of_release_1_0_gets_its_plots_and_certificate(cli, run):
    shutil.copytree(Path(__file__).parents[1] / "released" / "1.0" / run, "old")
    before = json.loads(Path("old/summary.json").read_text())["mean_error"]
    assert cli("report", "old").code == 0
    page = Path("old/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 5 and "Certificate" in page and f"{before:.3e}" in page
    assert cli("resume", "old").code == 0


def test_another_file_is_not_overwritten(cli):
    cli("iterations=1", "plots=false", "output=run")
    Path("thesis.html").write_text("mine")
    assert cli("report", "run", "output=thesis.html").code == 2
    assert Path("thesis.html").read_text() == "mine"
