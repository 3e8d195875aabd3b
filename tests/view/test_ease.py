"""The live page on a real map: choosing, finding, sharing, and reading it."""

from itertools import combinations

import pytest

from tests.emulation import until
from tests.pages import LAPTOP, ask, await_current, await_text, marked, viewing

pytestmark = pytest.mark.slow
NARROW = {"width": 420, "height": 800}
BOXES = "(all) => all.map((each) => each.getBoundingClientRect().toJSON())"
CUT_OFF = """() => [...document.querySelectorAll("body :not(svg *, svg, option, select, pre)")]
  .filter((each) => each.checkVisibility() && (each.getBoundingClientRect().right > innerWidth
    || (each.clientWidth && each.scrollWidth > each.clientWidth + 1)))
  .map((each) => each.id || each.outerHTML.slice(0, 80))"""


@pytest.fixture(scope="module")
def geant():
    with viewing("zoo:Geant2012", "--speed", "20", "--metric=delay", "--delay=distance") as server:
        yield server.url


def open_at(page, url, choices=""):
    page.goto(f"{url}#{choices}")
    await_current(page)


def click_label(page, label):
    page.locator("#map text").get_by_text(label, exact=True).click()


def chosen(page):
    return [page.input_value(f"#{name}") for name in ("source", "target", "router")]


def overlap(a, b):
    ways = (("left", "right"), ("top", "bottom"))
    return all(min(a[end], b[end]) - max(a[start], b[start]) > 1 for start, end in ways)


def test_a_router_on_the_path_is_stopped_and_the_pair_is_kept(browser):
    page = browser
    with viewing("zoo:Geant2012", "--speed", "20") as server:
        open_at(page, server.url)
        for label in ("BG", "NL", "AT"):
            click_label(page, label)
        await_text(page, "#paths .later", "→ AT →")
        page.click("#stop")
        await_text(page, "#change", "router AT (29) is stopped")
        await_current(page)
        assert chosen(page) == ["s12", "s0", "s29"]
        assert page.text_content("#paths .later").endswith("→ NL")
        assert "AT" not in page.text_content("#paths")


def test_nothing_overlaps_or_is_cut_off(browser, geant):
    page = browser
    open_at(page, geant, "from=s12&to=s35&router=s4&link=s4,s5")
    for size, least in ((LAPTOP, 37), (NARROW, 20)):
        page.set_viewport_size(size)
        fits = "() => Math.abs(map.viewBox.baseVal.width / map.clientWidth - 1) < 0.05"
        page.wait_for_function(fits)
        for panel in ("hops", "link", "router"):
            page.click(f"#show-{panel}")
            assert page.evaluate(CUT_OFF) == []
        words, routers = (
            page.locator(f"#map {what}").evaluate_all(BOXES) for what in ("text", ".body")
        )
        assert page.locator("#map text[data-node]").count() >= least
        assert not any(overlap(*two) for two in combinations(words + routers, 2))
    page.set_viewport_size(LAPTOP)
    until(lambda: page.locator("#map .cost").count() > 20)
    costs = ask(geant, "news", after=0)["costs"]
    for cost in page.locator("#map .cost").all():
        link = int(cost.get_attribute("data-link"))
        assert float(cost.text_content()) == pytest.approx(costs[link], rel=5e-3)


def test_loaded_links_lie_under_the_routers(browser):
    with viewing("gnm:100", "--speed", "0.1") as server:
        browser.goto(server.url)
        browser.wait_for_selector("#map.crowded .link[class*=load]", state="attached")
        assert browser.locator("#map :has(> .node) ~ g .link[class*=load]").count() == 0


def test_search_finds_a_label_and_brings_it_into_view(browser, geant):
    page = browser
    open_at(page, geant, "at=8,1,1")
    page.fill("#search", "nowhere")
    await_text(page, "#found", "No router or host")
    for text, name in (("is", "IS (32)"), ("h14", "TR (14)"), ("24", "PT (24)")):
        page.fill("#search", text)
        page.press("#search", "Enter")
        assert marked(page, "current") == {name}
        router, frame = page.locator("#map .current"), page.locator("#map").evaluate_all(BOXES)
        until(lambda: overlap(*router.evaluate_all(BOXES), *frame))  # noqa: B023


def test_the_address_keeps_the_choices(browser, geant):
    page = browser
    open_at(page, geant)
    for label in ("PT", "FI", "DE"):
        click_label(page, label)
    page.select_option("#marked", "landmarks")
    page.click("#zoom-in")
    page.wait_for_url("**&at=*")
    await_current(page)
    before = chosen(page), page.inner_html("#map .words"), marked(page, "vicinity")
    page.reload()
    await_text(page, "#facts", "name4")
    await_current(page)
    assert (chosen(page), page.inner_html("#map .words"), marked(page, "vicinity")) == before
    for _ in range(3):
        page.go_back()
    assert chosen(page) == ["s24", "", "s24"]
    page.goto(f"{geant}#from=s99&to=<b>&panel=x&at=y")
    await_text(page, "#hint", "This network has no s99, nor <b>")


def test_terms_explain_themselves(browser, geant):
    page = browser
    open_at(page, geant, "from=s24&to=s37&router=s24")
    for term, meaning in (("vicinity", "routers nearest"), ("landmark", "every router keeps")):
        page.locator("#key .term", has_text=term).hover()
        assert meaning in page.inner_text("#definition")
    page.click("#show-hops")
    page.locator("#first-hops .term[tabindex='0']").get_by_text("resolver").focus()
    assert "need not be a landmark" in page.inner_text("#definition")
    page.keyboard.press("Escape")
    assert page.is_hidden("#definition")


def test_the_routes_that_first_stretch_adds_are_marked(browser):
    with viewing(
        "barabasi:40,4", "--speed=20", "--set=first_stretch=3", "--set=vicinity=0.3"
    ) as server:
        open_at(browser, server.url)
        views = {f"s{at}": ask(server.url, "inspect", switch=f"s{at}") for at in range(40)}
        switch = max(views, key=lambda name: len(views[name]["extra"]))
        browser.select_option("#router", switch)
        await_text(browser, "#tables", f"extra ({len(views[switch]['extra'])})")
        assert marked(browser, "extra") == set(views[switch]["extra"]) != set()
        assert "its extra routes" in browser.inner_text("#key")


def test_the_page_is_left_alone_while_nothing_changes(browser):
    """The browser may share its processors with the routers, and a large map is slow to mark."""
    page = browser
    watch = """async () => {
      const { view, on } = await import("./shared.js");
      const observer = new MutationObserver((all) => touched.push(...all.map((m) => m.target.id)));
      let version = view.news.version;
      Object.assign(window, { touched: [], heard: 0 });
      observer.observe(document, { subtree: true, attributes: true, childList: true });
      view.map.markNodes = () => touched.push("the map's marks");
      on("news", () => {
        if (version === view.news.version) return heard++;
        observer.takeRecords(); // The load is read once more after a pause, and that is a change.
        [version, touched, heard] = [view.news.version, [], 0];
      });
    }"""
    with viewing("ring:6", "--speed", "10") as server:
        open_at(page, server.url)
        page.click("#pause")
        await_text(page, "#pause", "Play")
        page.select_option("#router", "s0")
        await_current(page)
        await_text(page, "#tables", "vicinity")
        page.evaluate(watch)
        page.wait_for_function("() => heard >= 3")
        assert page.evaluate("touched") == []
