import pytest
from playwright.sync_api import expect

from gradless.results.report import write_report
from support.recorded import Recorded

pytestmark = pytest.mark.slow


def show(page, run):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    address = write_report(run.folder).as_uri()
    page.goto(address)
    expect(page.locator("#variable-plots .main-svg").first).to_be_visible()
    assert requests == [address]


def test_the_report_draws_the_answer_plots_settings_and_incidents(tmp_path, page):
    run = Recorded(tmp_path).add_rounds(1000, cost=2.5)
    run.add_event("the pump tripped", "error")
    run.write_result("finished", warnings=["too noisy"])
    show(page, run)
    expect(page.locator("#answer .value")).to_have_text(["0.001", "1.001"])
    expect(page.locator("#cost-plot .legendtext")).to_have_text(["readings at probe points", "estimate at the answer"])
    expect(page.locator("#variable-plots h3")).to_have_text(["flow (l/s)", "speed (l/s)"])
    for text in ("Finished after 1,000 rounds", "Warning: too noisy", "the pump tripped", "seed = 7"):
        expect(page.get_by_text(text)).to_be_visible()
    lines = "id => [...document.querySelectorAll(id)].flatMap(plot => plot.data.map(line => line.y[3]))"
    assert page.evaluate(lines, "#variable-plots .plot") == [0, 0.25, 0.5, 1, 1.25, 1.5]
    assert page.evaluate(lines, "#gap-plot") == [0.5, 0.5]
    assert page.evaluate(lines, "#cost-plot") == [13.5, 2.5]
    assert page.evaluate("document.querySelector('#cost-plot').layout.yaxis.type") == "log"
    for axis in ("log", "date"):
        page.select_option("#axis", axis)
        assert page.evaluate("document.querySelector('#cost-plot').layout.xaxis.type") == axis
    assert page.errors == []


def test_names_and_errors_stay_text(tmp_path, page):
    names = ['<a href="x">a</a>', "<img src=x>", "</script>&lt;", "__proto__"]
    run = Recorded(tmp_path, agents=names, variables=names, unit="<b>").add_rounds(5)
    run.add_event(names[1], "error")
    run.write_result("failed", names[1], warnings=names)
    show(page, run)
    expect(page.locator("#gap-plot .legendtext")).to_have_text([f"{name} (<b>)" for name in names])
    expect(page.locator("#legend span")).to_have_text(names)
    expect(page.locator("#events .what")).to_have_text(names[1])
    page.locator("#variable-plots .plot").first.hover()
    expect(page.locator(".hoverlayer").filter(has_text=names[0])).to_have_count(1)
    expect(page.locator("body a, body img, body b")).to_have_count(0)
    assert page.errors == []


@pytest.mark.parametrize(("agents", "variables", "rounds"), [(1, 1, 0), (1, 1, 1), (1000, 2, 3), (2, 10_000, 3)])
def test_runs_of_any_size_fit_a_phone(tmp_path, page, agents, variables, rounds):
    names = [f"{number:_>64}" for number in range(10_000)]
    page.set_viewport_size({"width": 360, "height": 740})
    show(page, Recorded(tmp_path, agents=names[:agents], variables=names[:variables]).add_rounds(rounds))
    assert page.locator("#variable-plots .plot").count() == min(variables, 12)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.errors == []
