import json
import tomllib
from html.parser import HTMLParser

import pytest

from gradless.results.report import write_report
from gradless_schemas.errors import InputError
from support.recorded import Recorded, samples
from support.runs import EDGES, Run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        if self.tags and self.tags[-1][1].get("id") == "data" and text.strip():
            self.data = json.loads(text)


def data_of(run):
    return Page(write_report(run.folder)).data


def test_a_real_run_gives_one_file_with_its_answer_and_settings(tmp_path, processes):
    run = Run(tmp_path, processes)
    run.settings["agents"]["north"]["sensor"]["args"]["jitter"] = 0.123454321
    processes.run("simulate", run.save(), "--out", run.out)
    assert processes.run("report", run.out).strip() == str(run.out / "report.html")
    page = Page(run.out / "report.html")
    linked = [value for _, attributes in page.tags for key, value in attributes.items() if key in ("src", "href")]
    assert [link for link in linked if not link.startswith("data:")] == []
    assert page.data["status"]["state"] == "finished"
    assert [answer["value"] for answer in page.data["status"]["answers"]] == list(run.result()["x"].values())
    assert len(samples(page.data["series"])) == 60
    settings = tomllib.loads(page.data["settings"])
    assert (settings["seed"], settings["network"]["edges"]) == (3, EDGES)
    assert "0.123454321" not in page.data["settings"]


def test_after_a_crash_the_history_has_the_last_word(tmp_path):
    run = Recorded(tmp_path).add_rounds(3)
    run.write_result("running")
    data = data_of(run.add_rounds(7, warning="too noisy"))
    assert (data["status"]["state"], data["status"]["rounds"]) == ("unfinished", 10)
    assert data["status"]["answers"][0] == pytest.approx({"value": 0.1, "low": 0, "high": 0.2})
    assert [agent["measurements"] for agent in data["status"]["agents"]] == [20, 20, 20]
    assert data["warnings"] == ["too noisy"]


def test_a_run_that_failed_before_its_first_round_shows_the_start_and_the_cause(tmp_path):
    run = Recorded(tmp_path)
    assert data_of(run)["status"]["state"] == "unfinished"
    run.write_result("failed", "north: no such register")
    status = data_of(run)["status"]
    assert (status["state"], status["message"]) == ("failed", "north: no such register")
    assert status["answers"][0]["value"] == 0.5


def test_a_history_that_was_cut_short_is_not_passed_off_as_finished(tmp_path):
    run = Recorded(tmp_path).add_rounds(3)
    run.write_result("finished")
    (tmp_path / "history.bin").write_bytes((tmp_path / "history.bin").read_bytes()[:-5])
    data = data_of(run)
    assert data["status"]["state"] == "unfinished"
    assert "cut short at 2" in data["warnings"][0]


def test_names_and_errors_add_no_markup(tmp_path):
    text = "</script><!-- scripts --><img src=x>"
    run = Recorded(tmp_path, agents=[text, "b"], variables=[text], unit=text).add_rounds(1)
    run.add_event(text, "error")
    page = Page(write_report(tmp_path))
    assert "img" not in [tag for tag, _ in page.tags]
    assert page.data["status"]["events"][0]["text"] == text


def test_routine_events_do_not_crowd_out_an_incident(tmp_path):
    run = Recorded(tmp_path)
    run.add_event("the pump tripped", "error")
    for number in range(1100):
        run.add_event(f"routine {number}")
    data = data_of(run)
    texts = [event["text"] for event in data["status"]["events"]]
    assert (len(texts), texts[0], texts[-1]) == (1000, "the pump tripped", "routine 1099")
    assert (data["event_count"], data["incident_count"]) == (1101, 1)


def test_a_folder_with_no_run_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        write_report(tmp_path)
    assert not list(tmp_path.iterdir())
