"""The real course's site, opened from disk in Chromium. Run by `python tasks.py test-site`."""

import os
import re
import shutil
from urllib.parse import unquote, urlsplit

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

import qlib
from qlib import Queue
from qlib_tools.cli import main
from qlib_tools.publish.chapters import find_chapters, fingerprint, read_executed
from qlib_tools.publish.course_copy import copy_course, home

pytestmark = pytest.mark.browser
CHAPTERS = [f"{path.stem}.html" for path in find_chapters(home())]
GUIDES = [f"{path.stem}.html" for path in sorted(home().glob("docs/*/*.md"))]
PROSE = """() => {
    const copy = document.body.cloneNode(true);
    copy.querySelectorAll("pre, code, style").forEach(element => element.remove());
    return copy.textContent;
}"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    course = tmp_path_factory.mktemp("course")
    copy_course(home(), course)
    assert main(["report", str(course), "--stored"]) == 0
    return (course / "report/site").rename(course / "moved")  # it must stand by itself


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("CHROMIUM", "chromium"), "google-chrome", "chromium-browser"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=next(filter(None, map(shutil.which, names)))
        )


@pytest.fixture
def visit(browser, site):
    """Opens a page, which must then raise no error, and ask for nothing outside the site."""
    contexts, requests, faults = [], [], []

    def open_page(name, **options):
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto((site / name).as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults
    assert all(url.startswith((site.as_uri(), "blob:")) for url in requests)


@pytest.mark.parametrize(
    "name", ["index.html", "notation.html", "references.html", *GUIDES, *CHAPTERS]
)
def test_page(visit, site, name):
    page = visit(name)

    def each(selector, expression):
        return page.eval_on_selector_all(selector, f"all => all.map(e => {expression})")

    assert not each("details[open]", "e.className")
    if name in CHAPTERS:
        at = CHAPTERS.index(name)
        assert each("[rel=prev]", "e.getAttribute('href')") == CHAPTERS[:at][-1:]
        assert each("[rel=next]", "e.getAttribute('href')") == CHAPTERS[at + 1 :][:1]
        assert each("details.solution", "1") and each("math", "1") and each("img", "1")
        assert page.evaluate("document.fonts.ready.then(f => [...f][0].status)") == "loaded"
    elif name == "index.html":
        assert each("a.title", "e.getAttribute('href')") == CHAPTERS
        assert {"api.html", "logs.html", *GUIDES} <= set(each("main a", "e.getAttribute('href')"))
    assert each(".explorer", "e.querySelectorAll('input').length").count(0) == 0
    each("details", "e.open = true")

    assert all(each("img", "e.naturalWidth > 0 && e.alt.length > 20 && e.alt[0] != '<'"))
    assert not re.findall(r".{0,30}(?:\\[A-Za-z(\[]|\$|\*\*|[_^]\{).{0,30}", page.evaluate(PROSE))
    for link in map(urlsplit, each("a", "e.href")):
        if link.scheme == "file":
            target = site / unquote(link.path).removeprefix(f"{site.as_posix()}/")
            assert target.is_file() and site in target.parents
            if link.fragment:
                assert f'id="{unquote(link.fragment)}"' in target.read_text(encoding="utf-8")
    for width in 320, 390, 1280:
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_the_site_is_small(site):
    assert sum(path.stat().st_size for path in site.rglob("*")) < 15_000_000


def slide(page, name, value):
    """By keyboard, from the left end."""
    slider = page.get_by_role("slider", name=name, exact=True)
    slider.press("Home")
    for _ in range(int(slider.get_attribute("max"))):
        if slider.get_attribute("aria-valuetext") != str(value):
            slider.press("ArrowRight")
    assert slider.get_attribute("aria-valuetext") == str(value)


def readout(page):
    texts = page.locator(".qlib-explorer tbody td").all_inner_texts()
    return [float(t.replace("−", "-").rstrip("%")) / (100 if "%" in t else 1) for t in texts]


def test_sliders_for_load_and_servers_show_the_exact_values(visit):
    page = visit("01_theory.html")
    for servers, load in (1, 0.5), (8, 0.37):
        before = page.locator(".qlib-explorer .chart").inner_html()
        slide(page, "servers", servers)
        slide(page, "load", load)
        truth = qlib.exact(Queue.at_load(load, servers=servers))
        expected = [truth.mean_wait, truth.prob_wait, truth.mean_queue_length]
        assert readout(page) == pytest.approx(expected, rel=5e-4)
        assert page.locator(".qlib-explorer .chart").inner_html() != before


def test_sliders_for_who_pays(visit):
    page = visit("03_sjf.html")
    slide(page, "load", 0.85)
    slide(page, "job size", 4)
    fifo, sjf = (qlib.exact(Queue.at_load(0.85, discipline=order)) for order in ("fifo", "sjf"))
    assert readout(page) == pytest.approx([fifo.mean_wait, sjf.wait_given_size(4)], rel=5e-4)


def test_sliders_for_variability_on_a_phone(visit):
    phone = {"viewport": {"width": 360, "height": 700}, "has_touch": True, "is_mobile": True}
    page = visit("04_service_variability.html", **phone)
    slide(page, "scv", 2.5)
    page.locator(".qlib-explorer .chart").tap(position={"x": 20, "y": 100})  # the lightest load
    truth = qlib.exact(Queue.at_load(0.5, qlib.LogNormal(1, 2.5)))
    assert readout(page) == pytest.approx([truth.mean_wait], rel=5e-4)


def test_sliders_for_the_error_of_allen_cunneen(visit):
    page = visit("06_gg2.html")
    slide(page, "shape", 1)
    slide(page, "load", 0.55)
    queue = Queue(qlib.Erlang(3, 2), qlib.Exponential(2.2), servers=2)
    truth, guess = qlib.exact(queue).mean_wait, qlib.allen_cunneen(queue).mean_wait
    assert readout(page)[3] == pytest.approx(guess / truth - 1, abs=5e-4)
    assert readout(page)[4:] == pytest.approx([truth, guess], rel=5e-4)


def picture(page):
    """What the player shows, a few frames from now."""
    page.wait_for_timeout(300)
    shop = page.locator(".stage").evaluate("canvas => canvas.toDataURL()")
    return shop, page.locator(".player dl").inner_text()


def test_the_queue_plays_pauses_and_ends_near_the_exact_wait(visit):
    page = visit("index.html")
    expect(page.locator("#arrived")).not_to_have_text(page.inner_text("#arrived"), timeout=30_000)
    assert picture(page)[0] != picture(page)[0]
    page.get_by_role("button", name="Pause").press("Enter")
    assert picture(page) == picture(page)

    page.get_by_label("0.9").press("ArrowRight")  # round to 0.5
    for choice in "2", "none", "last come", "fastest":
        page.get_by_label(choice, exact=True).check()
    queue = Queue.at_load(0.5, qlib.Deterministic(1), servers=2, discipline="lifo")
    assert page.inner_text("#limit") == f"{qlib.exact(queue).mean_wait:.3f}"
    page.get_by_role("button", name="Play").press("Space")
    expect(page.locator("#arrived")).to_have_text("100,000", timeout=60_000)
    assert page.inner_text("#play") == "Play"
    run = qlib.simulate(queue, 100_000, seed=0)
    assert float(page.inner_text("#mean")) == pytest.approx(run.mean_wait, abs=1e-3)


def test_with_reduced_motion_the_queue_waits_to_be_played(visit):
    page = visit("index.html", reduced_motion="reduce")
    assert page.inner_text("#play") == "Play" and picture(page) == picture(page)
    page.get_by_label("shortest job").check()
    page.get_by_label("exponential").check()
    page.get_by_label("Place in the run").fill("420")
    run = qlib.simulate(Queue.at_load(0.9, discipline="sjf"), 1000, seed=0)
    now = run.arrivals[331 - 1] + 0.131 * (run.arrivals[331] - run.arrivals[330])  # 10**2.52
    started = run.arrivals + run.waits <= now
    assert page.inner_text("#arrived") == "331"
    assert int(page.inner_text("#in-line")) == 331 - started.sum()
    assert float(page.inner_text("#mean")) == pytest.approx(run.waits[started].mean(), abs=0.01)

    assert page.inner_text("#limit-name") == "Exact mean wait"
    page.get_by_label("4", exact=True).check()
    assert page.inner_text("#limit-name") == "Estimated mean wait"
    assert "±" in page.inner_text("#limit") and "no exact value" in page.inner_text(".about")


@pytest.mark.parametrize(
    ("words", "address"),
    [
        ("pollaczek-khinchine", "04_service_variability.html#one-server"),
        ("Little's law", "01_theory.html#littles-law"),
        ("Erlang C", "01_theory.html#several-servers"),
        ("executors dask", "api.html#executors-and-dask"),
    ],
)
def test_search_by_keyboard(visit, words, address):
    page = visit("notation.html")
    page.keyboard.press("/")
    page.keyboard.type(words)
    expect(page.get_by_role("status")).to_contain_text(words)
    found = [link.get_attribute("href") for link in page.locator(".found a").all()[:5]]
    for _ in range([each.startswith(address) for each in found].index(True) + 1):
        page.keyboard.press("ArrowDown")
    assert page.locator(".found a:focus mark").count()
    page.keyboard.press("Enter")
    page.wait_for_url(f"**/{address}*")


def test_a_search_is_only_text(visit):
    page = visit("references.html")
    for words in "<i>zzz</i>", "zzz(*[\\":
        page.get_by_role("searchbox").fill(words)
        expect(page.get_by_role("status")).to_have_text(f"No sections with “{words}”")
    page.keyboard.press("Escape")
    expect(page.locator(".found")).to_be_hidden()


def test_code_can_be_copied(visit):
    page = visit("api.html", permissions=["clipboard-read", "clipboard-write"])
    block = page.locator(".code", has_text="class TwoTasks")
    block.get_by_role("button").press("Enter")
    expect(block.get_by_role("button")).to_have_text("Copied")
    copied = page.evaluate("navigator.clipboard.readText()")
    assert copied.startswith("import qlib") and "0.5833" not in copied
    compile(copied, "copied", "exec")


def test_a_notebook_can_be_downloaded(visit):
    page = visit(CHAPTERS[1])
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").press("Enter")
    stored = read_executed(find_chapters(home())[1])
    assert download.value.suggested_filename == stored.path.name
    assert fingerprint(nbformat.read(download.value.path(), 4)) == fingerprint(stored.notebook)


def test_without_scripts_the_text_reads_and_nothing_is_dead(visit):
    front, chapter = (visit(n, java_script_enabled=False) for n in ("index.html", CHAPTERS[1]))
    expect(front.get_by_role("link", name="Start reading")).to_be_visible()
    expect(chapter.locator(".explorer img")).to_be_visible()
    expect(chapter.get_by_text("Add servers, and see how far")).to_be_visible()
    for page in front, chapter:
        assert not page.locator("input:visible, button:visible, canvas:visible").count()
