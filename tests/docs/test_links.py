import re

import pytest

from support.pages import FENCED, PAGES, page_name
from support.shared import ROOT


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def links(page):
    found = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "code", prose(page)))
    return [link.partition("#")[::2] for link in found if "://" not in link]


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_relative_links_lead_somewhere(page):
    targets = [(page.parent / path if path else page, anchor) for path, anchor in links(page)]
    assert not [(to, anchor) for to, anchor in targets if not to.exists() or (anchor and anchor not in anchors(to))]


def test_the_readme_links_every_page():
    assert not set(ROOT.glob("docs/*.md")) - {ROOT / path for path, _ in links(ROOT / "README.md")}
