"""Helpers for tests and benchmarks that drive a page in Chromium."""

import http.client
import json
import os
import shutil
import subprocess
import sys
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
LAPTOP = {"width": 1366, "height": 700}
ALL_CURRENT = """document.querySelector("#status").textContent.includes("Converged")
  && !document.querySelector(".old:not(#change), #paths-note:not(:empty)")"""


@contextmanager
def chromium():
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=CHROMIUM, args=[offline])
        page = launched.new_page(viewport=LAPTOP)
        page.set_default_timeout(60_000)
        yield page
        launched.close()


@contextmanager
def viewing(*arguments, plugin=(), python=(), **options):
    """Run ``disco-mn view``. Yields its process, which has the page's address as ``url``."""
    command = [sys.executable, *python, "-m", "disco_mn", *plugin, "view", "--port", "0"]
    command += map(os.fspath, arguments)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as server:
        try:
            server.url = server.stdout.readline().strip()
            assert server.url.startswith("http://127.0.0.1:")
            yield server
        finally:
            server.kill()


def request(url, path, body=None, **headers):
    with closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read().decode(errors="replace")


def ask(url, op, **args):
    status, text = request(url, f"{urlsplit(url).path}ask/{op}", json.dumps(args))
    assert status == 200, text
    return json.loads(text)["answer"]


def await_text(page, selector, *words):
    holds = (
        "([at, words]) => words.every((w) => document.querySelector(at)?.textContent.includes(w))"
    )
    page.wait_for_function(holds, arg=[selector, words])


def await_current(page):
    """Wait until routing has converged, the pair has been probed, and nothing is old."""
    page.wait_for_function(f"() => {ALL_CURRENT}")


def _place(page, name):
    find = """(name) => {
      const titles = [...document.querySelectorAll("#map title")];
      const { e, f } = titles.find((title) => title.textContent === name).parentNode.getScreenCTM();
      return [e, f];
    }"""
    return page.evaluate(find, name)


def click_router(page, name):
    page.mouse.click(*_place(page, name))


def click_link(page, a, b):
    (ax, ay), (bx, by) = _place(page, a), _place(page, b)
    page.mouse.click((ax + bx) / 2, (ay + by) / 2)


def marked(page, mark):
    return set(page.locator(f"#map .node.{mark} title").all_text_contents())


def listed_paths(page):
    """The shortest, the first and the later."""
    return [text.split(" → ") for text in page.locator("#paths td:last-child").all_text_contents()]


def drawn_paths(page):
    """The same, by the routers that lie under each line's corners."""
    return page.evaluate("""() => [...document.querySelectorAll("#map polyline")].map((line) =>
      line.getAttribute("points").split(" ").map((point) =>
        document.querySelector(`#map [transform="translate(${point})"] title`).textContent))""")


def rows(page, table):
    cells = "(rows) => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    return page.locator(f"{table} tr:has(td)").evaluate_all(cells)
