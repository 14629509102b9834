import numpy as np
import pytest
from playwright.sync_api import expect

from gradless.results.report import write_report
from gradless_schemas.meter import Meter, Output
from gradless_schemas.records import ABORTED, Gain
from support.probed import Probed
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
    expect(page.locator("#gain")).to_be_hidden()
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


def data_of(page, selector, expression):
    return page.locator(selector).first.evaluate(f"plot => {expression}")


def test_under_auto_the_report_draws_the_gain_the_curves_the_limits_and_the_probes(tmp_path, page):
    def costs(x):
        return [np.nan if x[1] < 0.1 else 10 * (x[0] - 0.8) ** 2, 1e30 if x[0] < 0.05 else x[0] + (x[1] - 0.3) ** 2]

    heat = Meter(outputs=[Output(name="<b>heat", unit="°C", upper=60.0, abort_above=95.0)])
    run = Probed(
        costs, [0.2, 0.8], [0.6, 0.3], noise=0.02, outputs=lambda x: [[100 * x[0]], []], meters=[heat, Meter()]
    )
    run.search(48).probe([[0.6, 0.05], [0.02, 0.5]]).probe([[0.97, 0.5]], statuses=bytes([ABORTED]))
    show(page, run.alternate(3, gain=Gain(estimate=3.0512, low=3.0012, high=3.1012)).save(tmp_path))
    expect(page.locator("#gain")).to_have_text("Gain over the start3.0595% interval: 3 to 3.1")
    for hidden in ("#verdict", "#gap-plot"):
        expect(page.locator(hidden)).to_be_hidden()
    expect(page.locator("#profiles h3")).to_have_text(["x0", "x1"])
    assert data_of(page, "#profiles .plot", "plot.layout.shapes[0].x0") == pytest.approx(0.6, abs=0.02)
    assert data_of(page, "#profiles .plot", "plot.layout.yaxis.range[1]") < 10
    assert data_of(page, "#shares .plot", "plot.data[0].x") == pytest.approx([3.2, -0.15], abs=0.05)
    expect(page.locator("#shares small")).to_contain_text("Gaining: 1. Losing: 1. From reading the start")
    expect(page.locator("#responses .ytick text")).to_have_text(["a0", "a1", "a0: <b>heat"])
    assert data_of(page, "#responses .plot", "plot.data[0].z[0]") == [1, 0]
    expect(page.locator("#outputs h3")).to_have_text("a0: <b>heat (°C)")
    assert data_of(page, "#outputs .plot", "plot.layout.shapes.slice(0, 2).map(line => line.y0)") == [60, 95]
    marked = data_of(page, "#probes .plot", "Object.fromEntries(plot.data.map(dots => [dots.name, dots.x.at(-1)]))")
    assert [marked[kind] for kind in ("failed", "wild", "aborted", "start", "answer")] == [0.6, 0.02, 0.97, 0.2, 0.6]
    assert page.errors == []


def test_thirty_variables_and_thirty_agents_are_all_named_and_no_labels_collide(tmp_path, page):
    run = Probed(lambda x: (x - 0.6) ** 2, [0.3] * 30, [0.6] * 30, noise=0.005).search(40)
    show(page, run.alternate(3, gain=Gain(estimate=1.0, low=-1.0, high=3.0)).save(tmp_path))
    expect(page.locator("#verdict")).to_contain_text("Do the setpoints reach the plant?")
    expect(page.locator("#profiles .plot")).to_have_count(30)
    for labels, middle in (
        ("#probes .ytick", "y"),
        ("#shares .ytick", "y"),
        ("#responses .ytick", "y"),
        ("#responses .xtick", "x"),
    ):
        places = page.locator(f"{labels} text").evaluate_all(
            f"all => all.map(one => one.getBoundingClientRect().{middle})"
        )
        assert len(places) == 30
        assert np.diff(sorted(places)).min() >= 12
    assert page.errors == []


@pytest.mark.parametrize(("agents", "variables", "probes"), [(1, 1, 0), (1, 1, 12), (1000, 2, 12), (2, 300, 12)])
def test_the_pictures_of_any_run_fit_a_phone(tmp_path, page, agents, variables, probes):
    run = Probed(lambda x: [x.sum()] * agents, [0.5] * variables, [0.1] * variables, noise=0.01)
    page.set_viewport_size({"width": 360, "height": 740})
    show(page, (run.search(probes) if probes else run).save(tmp_path))
    expect(page.locator("#probes")).to_contain_text("15 probes" if probes else "No probes yet")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.errors == []
