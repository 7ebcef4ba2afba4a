"""What `fit` says about its detector: in the terminal, and in a report that a browser draws."""

import re

import pytest
from playwright.sync_api import expect

from loopwarden.clients.report import fit_wording
from loopwarden.estimators.identification.summary import FalseAlarms
from support.browser import chromium, visiting
from support.fitted import MARKUP, fit_arguments
from support.invoked import invoked


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    return invoked(*fit_arguments(folder), "--report", folder / "fit.html"), folder / "fit.html"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_the_terminal_has_each_channel_the_blind_ones_and_the_false_alarms(fitted):
    printed = fitted[0].stdout
    step, deviations = map(
        float, re.search(r"^level +(\S+) +(\S+) .* caught ", printed, re.MULTILINE).groups()
    )
    assert 0.005 < step < 0.25  # Above the sensor's noise, and below the level's deviation of about 0.25.
    assert step / deviations == pytest.approx(0.25, rel=0.25)
    assert "valve: it never changes in the log" in printed
    assert re.search(r"Expect about [\d.]+ false alarms a day", printed)
    assert "cannot confirm fewer than 0.016 a day" in " ".join(printed.split())  # One in 1,500 hours.


def test_progress_in_a_pipe_is_one_line_for_each_stage(fitted):
    stages = re.findall(r"^(.+) \(\d+ %\)$", fitted[0].stderr, re.MULTILINE)
    assert 2 <= len(stages) == len(set(stages))
    assert "%)" not in fitted[0].stdout


def test_a_browser_draws_the_forgeries_and_names_stay_text(fitted, browser):
    with visiting(browser, "file://") as visit:
        page = visit.page
        page.goto(fitted[1].as_uri())
        expect(page.locator("#blind")).to_contain_text("valve: it never changes")
        page.get_by_role("link", name=MARKUP).click()
        section = page.locator("section", has=page.get_by_role("heading", name=MARKUP))
        expect(section).to_be_in_viewport()
        expect(section.locator("canvas")).to_have_count(3)
        titles = [re.compile(f"{kind}.*alarm at row") for kind in ("Step of", "Drift of", "Freeze")]
        expect(section.locator("figcaption")).to_contain_text(titles)
        assert page.locator("img").count() == 0


def test_a_log_too_short_for_forgeries_says_so_in_both_places(tmp_path, browser):
    printed = invoked(*fit_arguments(tmp_path, 55), "--report", tmp_path / "fit.html").stdout
    assert "No forgery could be tried" in printed
    with visiting(browser, "file://") as visit:
        visit.page.goto((tmp_path / "fit.html").as_uri())
        expect(visit.page.locator(".verdict.alarm")).to_contain_text("No forgery could be tried")


def test_more_false_alarms_a_day_are_granted(tmp_path):
    printed = invoked(*fit_arguments(tmp_path), "--false-alarms-per-day", 0.2).stdout
    assert 0.05 < float(re.search(r"Expect about (\S+)", printed)[1]) <= 0.2


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--false-alarms-per-day", "1", "--false-alarm-rate", "0.01"], 2, "not both"),
        (["--false-alarms-per-day", "0"], 2, "--false-alarms-per-day"),
        (["--false-alarms-per-day", "nan"], 2, "--false-alarms-per-day"),
        (["--report", "plant.json"], 2, "the same file"),
        (["--report", "normal.csv"], 1, "ends in .html"),
        (["--report", "nowhere/fit.html"], 1, "cannot write here"),
    ],
)
def test_a_bad_flag_is_refused_and_nothing_is_written(tmp_path, monkeypatch, flags, status, message):
    monkeypatch.chdir(tmp_path)
    assert message in invoked(*fit_arguments(tmp_path, 60), *flags, status=status).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["normal.csv"]


def test_a_figure_that_the_log_cannot_confirm_is_called_an_estimate():
    short, long = FalseAlarms(0.25, 0, 0.0, 2.0), FalseAlarms(100, 4, 0.01, 0.04)
    assert "fewer than 4 a day, so the figure is an estimate" in fit_wording.evidence(short)
    assert "estimate" not in fit_wording.evidence(long)
    assert fit_wording.expectation(long) == "Expect about 0.04 false alarms a day, or one in 25 d."
