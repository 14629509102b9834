import re

import pytest
from playwright.sync_api import expect

from support.processes import wait_until
from support.runs import NAMES, Run

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path, processes):
    return Run(tmp_path, processes, addresses=True, rounds=10**6, pace=0.02, dashboard={"enabled": True})


def address_of(process):
    return wait_until(lambda: re.search(r"dashboard: (\S+)\n", process.output), lambda: process.output)[1]


def plotted_rounds(page):
    return page.evaluate("document.querySelector('#cost-plot').data?.[0].x ?? []")


def wait_for_more_rounds(page):
    before = max(plotted_rounds(page), default=0)
    wait_until(lambda: max(plotted_rounds(page), default=0) > before + 10, "the plot to grow")


def test_an_operator_watches_pauses_resumes_sees_a_killed_agent_and_stops(run, page):
    coordinator = run.coordinator("--stay")
    agents = {name: run.agent(name) for name in NAMES}
    page.goto(address_of(coordinator))
    state = page.locator("#state")
    expect(state).to_have_text("running")
    assert "token" not in page.url
    wait_for_more_rounds(page)
    expect(page.locator("#cost-plot")).to_contain_text("readings at probe points")
    expect(page.locator("#variable-plots .scatterlayer .trace")).to_have_count(6)
    expect(page.locator("#graph .link")).to_have_count(4)
    expect(page.locator("#attention small")).to_contain_text("slowest sensor")
    expect(page.locator("#time strong")).to_have_text(re.compile(r"\d"))
    assert page.evaluate("document.querySelector('#gap-plot').layout.yaxis.type") == "log"

    page.get_by_role("button", name="Pause").click()
    expect(state).to_have_text("paused")
    expect(page.locator("#attention")).to_contain_text("3 parked")
    page.reload()
    page.get_by_role("button", name="Resume").click()
    expect(state).to_have_text("running")
    wait_for_more_rounds(page)

    agents["south"].crash()
    expect(page.locator("#events")).to_contain_text("south has stopped answering")
    expect(page.locator("#attention strong")).to_have_text("south")
    expect(page.locator("#graph g.error")).to_contain_text("south")
    run.agent("south")
    expect(state).to_have_text("running")

    page.set_viewport_size({"width": 360, "height": 740})
    wait_until(lambda: page.evaluate("document.documentElement.scrollWidth") == 360, "the page to fit a phone")
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Stop").click()
    expect(state).to_have_text("stopped")
    coordinator.wait_for_output("the dashboard stays up")
    shown = pytest.approx(list(run.result()["x"].values()), rel=1e-5)
    wait_until(lambda: [float(text) for text in page.locator("#answer .value").all_inner_texts()] == shown)
    assert page.errors == []


def test_an_open_page_outlives_a_coordinator_restart(run, page):
    coordinator = run.start_separately()["coordinator"]
    page.goto(address_of(coordinator))
    wait_for_more_rounds(page)
    before = plotted_rounds(page)
    coordinator.crash()
    expect(page.locator("#state")).to_have_text("offline")
    expect(page.get_by_role("button", name="Pause")).to_be_disabled()
    run.coordinator()
    expect(page.locator("#state")).to_have_text("running")
    wait_for_more_rounds(page)
    after = plotted_rounds(page)
    assert after[:10] == before[:10] == list(range(1, 11))
    assert after == sorted(set(after))
    page.get_by_role("button", name="Pause").click()
    run.wait_for_event("pause")
    assert [error for error in page.errors if "net::ERR_" not in error] == []


def test_the_token_is_asked_for_to_steer_and_from_elsewhere_to_look(run, page):
    address, _, token = address_of(run.coordinator()).partition("#token=")
    page.goto(address)
    expect(page.locator("#attention strong")).to_have_text("north, south, east")
    expect(page.get_by_role("button", name="Pause")).to_be_disabled()
    assert page.errors == []

    page.goto(address.replace("127.0.0.1", "plant.example"))
    expect(page.locator("#unlock")).to_contain_text("the page needs the token")
    assert "north" not in page.content()
    for attempt, outcome in (("wrong", "not this run's token"), (token, "waiting for north")):
        page.locator("#token").fill(attempt)
        page.get_by_role("button", name="Use token").click()
        expect(page.locator("body")).to_contain_text(outcome)
    page.get_by_role("button", name="Pause").click()
    run.wait_for_event("pause")


def test_the_page_learns_the_end_before_gradless_run_exits(run, page):
    run.save(rounds=40)
    run.shut_gate()
    process = run.start()
    page.goto(address_of(process))
    expect(page.locator("#progress strong")).to_have_text("10 of 40")
    expect(page.locator("#attention strong")).to_have_text("north")
    run.open_gate()
    process.finish()
    expect(page.locator("#notice")).to_contain_text("has exited")
    expect(page.locator("#state")).to_have_text("finished")
    expect(page.locator("#progress strong")).to_have_text("40 of 40")


def test_under_auto_the_pictures_follow_the_run_to_its_end(tmp_path, processes, page):
    run = Run(tmp_path, processes, "auto", jitter=0.05, dashboard={"enabled": True})
    del run.settings["rounds"]
    run.save(measurements=80)
    run.shut_gate()
    process = run.start()
    page.goto(address_of(process))
    run.wait_at_gate()
    expect(page.locator("#profiles h3")).to_have_text(["u", "v"])
    expect(page.locator("#gain small")).to_have_text("measured at the end of the run")
    expect(page.locator("#gap-plot")).to_be_hidden()
    run.open_gate()
    process.finish()
    expect(page.locator("#state")).to_have_text("finished")
    assert float(page.locator("#gain strong").inner_text()) == pytest.approx(run.result()["gain"]["estimate"], rel=0.01)
    assert [error for error in page.errors if "net::ERR_" not in error] == []
