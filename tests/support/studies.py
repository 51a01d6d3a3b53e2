"""Drives the forms of studies in the editor's page."""

import re

from support.editor import button, expect


def open_study(page, title):
    page.get_by_label("Study", exact=True).select_option(label=title)
    expect(page.locator(".study-form h2")).to_contain_text(title)


def add(page, menu, choice):
    """Chooses from a list such as "Add an input", and waits until the form has it."""
    items = page.locator(".study-form .item")
    listed = page.get_by_label(menu, exact=True)
    listed.wait_for()
    count = items.count()
    listed.select_option(label=choice)
    expect(items).to_have_count(count + 1)


def finish_study(page):
    """Starts the open study. Returns the rows of each table of its result, by the table's title."""
    result = page.locator(".study-result[data-study]")
    before = result.get_attribute("data-study") if result.count() else ""
    button(page, "Start").click()
    expect(result).to_have_attribute("data-study", re.compile(rf"^(?!{before}$)\d+ (?!running)"))
    assert result.get_attribute("data-study").endswith("done"), result.inner_text()
    return {
        table.get_attribute("aria-label"): [
            row.locator("td").all_inner_texts() for row in table.locator("tbody tr").all()
        ]
        for table in result.locator("table").all()
    }
