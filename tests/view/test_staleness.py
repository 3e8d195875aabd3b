"""What is no longer true is marked as old, or replaced; and what is shown is named truly."""

import os
import re
import signal
import subprocess
from contextlib import contextmanager

import pytest

from disco_mn import connect_lab
from disco_mn.lab.places import Place
from tests.pages import (
    await_current,
    await_text,
    click_link,
    drawn_paths,
    listed_paths,
    marked,
    viewing,
)


def old_parts(page):
    return {part.get_attribute("data-from") for part in page.locator(".old").all()}


def await_count(page, selector, count):
    holds = "([selector, count]) => document.querySelectorAll(selector).length === count"
    page.wait_for_function(holds, arg=[selector, count])


@pytest.mark.slow
def test_a_path_over_a_cut_link_is_old_until_routing_settles(browser):
    page = browser
    with viewing("ring:6", "--speed", "10") as server:
        page.goto(f"{server.url}#from=s0&to=s2")
        await_current(page)
        page.click("#pause")
        click_link(page, "1", "2")
        page.click("#cut")
        await_text(page, "#paths-note", "has changed since", "press Play")
        assert page.is_visible("#ways.old")
        assert "paths" in page.inner_text("#old")
        assert page.locator("#map.old-paths .paths ~ g .link.dead").count() == 1  # It lies on top.

        page.click("#pause")
        await_text(page, "#ways:not(.old)", "0 → 5 → 4 → 3 → 2")
        await_current(page)
        # After a cut and a mend the map looks as it did, but routing has had to work.
        page.click("#pause")
        for button, state in (("#mend", "up"), ("#cut", "down")):
            page.click(button)
            await_text(page, "#link-title", state)
        assert page.is_visible("#ways.old")
        page.click("#mend")
        page.click("#pause")
        await_current(page)
        assert drawn_paths(page) == [["0", "1", "2"]] * 3


@pytest.mark.slow
def test_a_lost_probe_says_why_and_a_path_has_its_delay(browser):
    page = browser
    # Hellos are rare, or routers might notice the silence between the first probe and the later.
    with viewing("line:4", "--speed", "10", "--delay", "7ms", "--set=hello=5") as server:
        page.goto(f"{server.url}#from=s0&to=s3&link=s1,s2&panel=link")
        await_current(page)
        await_text(page, "#paths .later", "delay 21 ms")
        await_text(page, "#link-facts", "its delay is 7 ms")
        page.click("#pause")
        page.click("#silence")
        await_text(page, "#link-title", "silent")
        page.click("#probe")
        await_text(page, "#verdicts", "Lost after router 1: its link to 2 is silent")
        assert marked(page, "dropped") == {"1"}
        page.click("#pause")
        await_text(page, "#verdicts", "Dropped at router", "(drop.")
        assert "delay" not in page.text_content("#paths")


@pytest.mark.slow
def test_one_of_many_paths_is_not_shown_as_the_path(browser):
    with viewing("grid:4x4", "--speed", "10", "--protocol", "rdvrp") as server:
        browser.goto(f"{server.url}#from=s0&to=s5")
        await_current(browser)
        await_text(browser, "#spread", "There is no one path: each packet goes by a random")
        count = int(re.search(r"took (\d+) paths", browser.text_content("#spread"))[1])
        assert browser.locator("#map .path.other").count() == count > 2
        assert "Later packets" not in browser.text_content("#paths")


@contextmanager
def watching(cli, page, address, *options):
    cli("up", "ring:4", "--detach", *options)
    with viewing(stderr=subprocess.DEVNULL) as server:
        page.goto(server.url + address)
        await_current(page)
        yield connect_lab()


@pytest.mark.emulation(patient=True)
def test_a_stuck_lab_and_an_ended_one_are_old(cli, labs, browser):
    page, everything = browser, {"condition", "pulses", "load", "change", "paths", "tables"}
    with watching(cli, page, "#from=s0&to=s1&router=s0&link=s0,s1&panel=link") as lab:
        flood = ["ping", "-f", "-s", "1400", "-w", "120", "10.0.0.2"]
        ping = lab.popen("h0", flood, stdout=subprocess.DEVNULL)
        await_text(page, "#load:not(.old)", "Mbit/s")
        owner = Place(lab.name).owner().pid
        os.kill(owner, signal.SIGSTOP)
        try:
            await_text(page, "#trouble", "busy or stuck")
            assert old_parts(page) == everything
            ping.kill()
        finally:
            os.kill(owner, signal.SIGCONT)
        await_current(page)
        assert page.is_hidden("#trouble")
        await_count(page, "#map .link:is(.load-2, .load-3)", 0)

        lab.down()
        await_text(page, "#trouble", "The lab lab1 has ended")
        assert old_parts(page) == everything
        assert "address" in page.text_content("#facts")
        assert "Converged" not in page.text_content("#status")
        assert page.get_attribute("#cut", "aria-disabled") == "true"


@pytest.mark.emulation(patient=True)
def test_hosts_and_the_links_of_stopped_routers_show_their_state(cli, labs, browser):
    page = browser
    with watching(cli, page, "#from=s0&to=h1&router=s1&link=s2,s3") as lab:
        lab.run("h1", ["ip", "link", "set", "h1-eth0", "down"], check=True)
        await_text(page, "#hosts", "h1 (its link is down)")
        assert marked(page, "unplugged") == {"1"}
        await_text(page, "#verdicts", "The link of host h1 is down")

        lab.set_router("s2", "stopped")
        await_text(page, "#link-title", "down, as router 2 is stopped")
        assert page.locator("#map .link.dead").count() == 2

        cli("attach", input="py net.addHost('h9')\npy net.addLink(h9, s3)\npy h9.configDefault()\n")
        await_text(page, "#host", "h9")
        page.select_option("#target", "h9")
        await_text(page, "#ways:not(.old) .later", "0 → 3")


@pytest.mark.emulation(patient=True)
def test_a_change_under_a_daemon_has_a_cost_and_new_routes(cli, labs, browser):
    page = browser
    with watching(cli, page, "#from=s0&to=s1", "--protocol=ospf", "--set=hello=1") as lab:
        lab.set_link("s0", "s1", "down")
        await_text(page, "#change", "link 0 – 1 is down", "Converged within")
        assert marked(page, "heard") == {"0", "1", "2", "3"}
        assert int(re.search(r"(\d+) control frames", page.text_content("#change"))[1]) >= 6
        await_current(page)
        assert listed_paths(page) == [["0", "3", "2", "1"]] * 3
        routes = cli("attach", input="routes s0\n").stdout
        assert re.search(r"\b1 +via 3 +cost 3\n", routes)
