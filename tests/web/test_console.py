"""The main flows, in Chromium."""

from urllib.parse import quote

import numpy as np
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from benchmarks.records import dataset_of
from clustermend.data.similarity import prepare
from clustermend_worker.features.dataset import Dataset
from clustermend_worker.web.tokens import new_token
from tests.integration.shops import shops
from tests.integration.stack import eventually, load, stored
from tests.servers import require
from tests.web.browser import chromium
from tests.web.serving import serving

SPLIT, MERGE = {"type": "split", "cluster": "A"}, {"type": "merge", "clusters": ["A", "D"]}
PAGES = "/", "/search?q=bakery", "/clusters/A", "/items/x", "/activity", "/overview", "/clusters/no"
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    require("chromium")
    with chromium() as browser:
        yield browser


def is_fault(message):
    return message.type in ("error", "warning") and "Failed to load" not in message.text


@pytest.fixture
def page(browser):
    """No script may fail on it, and nothing may break the content security policy."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("console", lambda message: is_fault(message) and faults.append(message.text))
    yield page
    page.close()
    assert faults == []


def open_(page, server, path="/", selector="h1"):
    page.goto(server.url + path)
    expect(page.locator(selector).first).to_be_visible()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def says(page, text):
    expect(page.locator("#notices")).to_contain_text(text)


def groups(server):
    return {" ".join(sorted(items)) for items in stored(server.settings).values()}


def report(server, event, **more):
    assert server.json("events", event | {"review": True} | more)["status"] == "held"


def test_an_operator_answers_by_keys_and_takes_it_back(page, server, client):
    report(server, SPLIT, actor="ann", comment="Sunset is another shop")
    report(server, {"type": "merge", "clusters": ["B", "C"]})
    open_(page, server, selector=".entry")
    expect(page.locator("blockquote")).to_contain_text("Sunset is another shop")
    expect(page.locator(".compare mark").first).to_contain_text("Sunset")
    press(page, "y")
    expect(page.locator("h1")).to_have_text("Are these the same thing?")
    press(page, "n")
    says(page, "Kept apart")
    assert "x" in groups(server)
    assert [(d.type, d.actor) for d in client.decisions()] == [("keep_apart", "console")]
    press(page, "u", "u")
    eventually(lambda: "a1 a2 a3 x" in groups(server))
    assert client.decisions() == []
    press(page, "?")
    expect(page.locator("dialog")).to_contain_text("Undo your last action")


def test_a_skipped_entry_makes_room_and_two_windows_differ(page, browser, server):
    report(server, SPLIT)
    report(server, {"type": "split", "cluster": "B"})
    open_(page, server, selector=".entry")
    press(page, "s")
    expect(page.locator(".lead a")).to_have_text(["B"])
    eventually(lambda: server.json("queue?limit=100")["entries"][-1]["reports"])
    open_(other := browser.new_page(), server)
    assert "B" not in other.locator(".lead a").all_inner_texts()
    other.close()


def test_members_can_be_moved_and_unticked_before_yes(page, server):
    report(server, {"type": "move", "items": ["x"]})
    open_(page, server, selector=".entry")
    page.get_by_label("Include a3").focus()
    press(page, "l")
    page.get_by_label("Include a2").uncheck()
    press(page, "y")
    eventually(lambda: {"a1", "a2", "a3 x"} <= groups(server))
    press(page, "u")
    eventually(lambda: "a1 a2 a3 x" in groups(server))


def test_an_unticked_member_stays_out_of_a_merge(page, server):
    report(server, MERGE)
    open_(page, server, selector=".entry")
    page.get_by_label("Include d1").uncheck()
    press(page, "y")
    says(page, "Nothing is left to merge")
    page.get_by_label("Include d1").check()
    page.get_by_label("Include x").uncheck()
    press(page, "y")
    eventually(lambda: {"a1 a2 a3 d1", "x"} <= groups(server))


def test_it_says_when_somebody_else_was_first_and_shows_the_new_state(page, server):
    report(server, SPLIT)
    open_(page, server, selector=".entry")
    server.json("events", {"type": "remove", "item": "a3"})
    press(page, "y")
    says(page, "Somebody else changed this first")
    expect(page.locator(".lead")).to_contain_text("A (3 items)")
    assert "a1 a2 x" in groups(server)
    open_(page, server, "/clusters/A", ".records")
    server.json("events", {"type": "remove", "item": "a2"})
    says(page, "Somebody else has changed this cluster")
    expect(page.locator(".records tbody tr")).to_have_count(2)


def test_a_cluster_is_found_split_merged_and_kept(page, server, client):
    open_(page, server, "/search", "input")
    page.keyboard.type("sunset")
    press(page, "Enter")
    expect(page.locator(".tree .linked").filter(has_text="Sunset")).to_be_visible()
    press(page, "p")
    expect(page.locator("dialog")).to_contain_text("would move")
    press(page, "Enter")
    says(page, "Split.")
    open_(page, server, "/clusters/D", ".records")
    press(page, "m")
    page.get_by_role("combobox").fill("a1")
    press(page, "Enter")
    expect(page.locator("dialog")).to_contain_text("Merge into A?")
    press(page, "Enter")
    expect(page).to_have_url(f"{server.url}/clusters/A")
    page.get_by_label("Select d1").check()
    page.get_by_role("button", name="Move selected out").click()
    expect(page.get_by_label("Select d1")).to_have_count(0)
    page.get_by_role("button", name="Keep together").click()
    expect(page.locator("main")).to_contain_text("Together:")
    assert [edit.type for edit in client.history()] == ["keep_together", "move", "merge", "split"]


def test_activity_is_live_and_reverts_an_actor(page, server):
    before = groups(server)
    open_(page, server, "/activity")
    server.json("events", [event | {"actor": "bot"} for event in (MERGE, SPLIT)])
    page.get_by_role("link", name="bot").first.click()
    page.get_by_role("button", name="Revert this actor").click()
    page.get_by_role("button", name="Of the last hour").click()
    expect(page.locator("dialog")).to_contain_text("2 edits would be undone")
    press(page, "Enter")
    says(page, "2 edits now undone")
    assert groups(server) == before


@pytest.mark.parametrize(("scheme", "width"), [("light", 1200), ("dark", 360)])
def test_every_page_is_clean_under_axe_and_fits(page, server, scheme, width):
    report(server, SPLIT, comment="two")
    server.json("events", {"type": "merge", "items": ["a1", "a2"], "actor": "ann"})
    page.emulate_media(color_scheme=scheme)
    page.set_viewport_size({"width": width, "height": 800})
    for path, key in [*((path, None) for path in PAGES), *(("/clusters/A", key) for key in "pm?")]:
        open_(page, server, path, ".records" if key else ".tiles" if "over" in path else "h1")
        expect(page.get_by_text("Loading…")).to_have_count(0)
        if key:
            press(page, key)
            expect(page.locator("dialog :is(li, dd)").first).to_be_visible()
        found = Axe().run(page)
        assert not found.violations_count, f"{path} {key}: {found.generate_report()}"
        assert page.evaluate("document.documentElement.scrollWidth") <= width, path


def test_users_text_stays_text(page, server):
    markup = "<img src=x onerror=alert(1)>"
    ids = [markup, "__proto__", "..", "a/b?c#d"]
    texts = [markup, "مخبز الشروق شارع الدردار", "東京都の朝日パン屋", "long" * 2500]
    rows = [
        {"id": i, "cluster": ids[n // 2 * 2], markup: t}
        for n, (i, t) in enumerate(zip(ids, texts, strict=True))
    ]
    load(server.settings, dataset_of(rows, markup), replace=True)
    report(server, {"type": "merge", "clusters": [markup, ".."]}, actor=markup, comment=markup)
    server.json("events", {"type": "keep_together", "cluster": markup, "actor": markup})
    for path in (
        "/",
        "/search",
        "/activity",
        f"/clusters/{quote(markup)}",
        f"/items/{quote(markup)}",
    ):
        open_(page, server, path)
        expect(page.locator("main")).to_contain_text(markup)
        assert page.locator("main img").count() == 0
    open_(page, server, selector=".entry")
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280
    page.locator(".lead").get_by_role("link", name="..", exact=True).click()
    page.locator(".records").get_by_role("link", name="a/b?c#d").click()
    expect(page.locator(".chip.strong")).to_have_text("Item a/b?c#d")


def test_a_cluster_of_100_000_items_without_fields(page, server):
    size = 100_000
    vectors = np.eye(8)[np.arange(size) // 60_000] + np.random.default_rng(0).normal(
        0, 0.02, (size, 8)
    )
    dataset = Dataset([f"i{n}" for n in range(size)], ["all"] * size, None, None, prepare(vectors))
    load(server.settings.model_copy(update={"tree": "local"}), dataset, replace=True)
    open_(page, server, "/clusters/all", ".records")
    expect(page.locator("main")).to_contain_text("These items have no fields")
    page.get_by_role("link", name="Last").click()
    expect(page.locator("main")).to_contain_text("99,951 to 100,000 of 100,000")
    open_(page, server, selector=".entry")
    expect(page.locator(".columns")).to_contain_text("and 59,950 others")


def test_logins_and_states_that_say_what_to_do(page, settings, tmp_path):
    viewer, operator = (
        new_token(tmp_path / "tokens", role, role) for role in ("viewer", "operator")
    )

    def log_in(token):
        page.get_by_label("Token").fill(token)
        press(page, "Enter")

    with serving(
        settings.model_copy(update={"api_tokens_file": tmp_path / "tokens"}), with_worker=False
    ) as server:
        open_(page, server, "/clusters/A")
        log_in("wrong")
        expect(page.get_by_role("alert")).to_contain_text("not known")
        log_in(viewer)
        expect(page.locator("main")).to_contain_text("clustermend load")
        load(settings, shops())
        expect(page.locator(".records")).to_be_visible()
        assert page.locator("main button").count() == 0
        press(page, "r")
        expect(page.get_by_role("button", name="Yes")).to_be_disabled()
        page.locator("#who").click()
        page.get_by_role("button", name="Log out").click()
        log_in(operator)
        expect(page.get_by_role("button", name="Yes")).to_be_enabled()
        press(page, "o")
        expect(page.locator("main")).to_contain_text("No worker is running")
    press(page, "a")
    expect(page.locator("main")).to_contain_text("does not answer")
