"""Each kind of page in Firefox, at a laptop's width and a phone's."""

import gc
import shutil

import pytest
from marionette_driver import Wait
from marionette_driver.marionette import Marionette

from streams import write
from tests.importers import test_compare
from tests.support import PATIENCE_S, call, live, simulate
from tests.views.browsers import CUT_TABLES, LAPTOP_PX, OVERFLOW_PX, PHONE_PX
from tests.views.test_pages import watch

record = test_compare.record


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    path = shutil.which("firefox-esr") or shutil.which("firefox") or pytest.skip("Firefox is not installed")
    # Marionette deletes the file that is named as its log.
    log = tmp_path_factory.mktemp("firefox") / "gecko.log"
    options = {"headless": True, "gecko_log": str(log), "app_args": ["-remote-allow-system-access"]}
    browser = Marionette(bin=path, port=0, startup_timeout=PATIENCE_S, **options)
    browser.start_session()
    browser.set_window_rect(width=LAPTOP_PX + 40, height=900)
    yield browser
    browser.quit()
    browser.cleanup()
    # Its profile can't be removed once Python is shutting down.
    del browser
    gc.collect()


def assert_fits(firefox, address, drawn):
    """At both widths, `drawn` appears with a size, and nothing is wider than the window."""
    for width in (LAPTOP_PX, PHONE_PX):
        # A window can't be made as narrow as a phone, but the page within it can.
        with firefox.using_context("chrome"):
            firefox.execute_script(f"gBrowser.selectedBrowser.style.maxWidth = '{width}px'")
        firefox.navigate(address)
        is_drawn = f"return document.querySelector('{drawn}')?.getBoundingClientRect().width > 0"
        Wait(firefox, PATIENCE_S).until(lambda browser, script=is_drawn: browser.execute_script(script))
        assert firefox.execute_script(f"return [innerWidth, {OVERFLOW_PX}, {CUT_TABLES}]") == [width, 0, 0]


@pytest.mark.parametrize(
    ("command", "drawn"),
    [
        ("report ac-line ac-line", "#phasors path"),
        ("analyse generator", "#waves .scatterlayer .trace"),
        ("analyse FOLDER", "td a"),
        ("compare RECORD", ".scatterlayer .trace"),
        ("test line-230kv --only load", ".scatterlayer .trace"),
        ("sweep generator generator --vary fault.phases=AB,ABC", ".heatmaplayer image"),
        ("study coordination ring --at city --resistance 0", "#one-line rect.opened"),
    ],
)
def test_a_page_is_drawn_and_fits(firefox, tmp_path, record, command, drawn):
    (folder := tmp_path / "storm").mkdir()
    write(simulate("grid"), folder / f"{'a long name ' * 8}.cfg")
    words = [{"FOLDER": folder, "RECORD": record}.get(each, each) for each in command.split()]
    done = call(*words, "-o", tmp_path / "p.html")
    assert done.returncode == 0, done.stderr
    assert_fits(firefox, (tmp_path / "p.html").as_uri(), f"body[data-drawn] {drawn}")


def test_the_monitor_is_drawn_and_fits(firefox, tmp_path):
    with live("vsc-cable", tmp_path) as link, watch(link.relay) as monitor:
        link.play(simulate("vsc-cable"), 1)
        assert_fits(firefox, monitor.endpoints[0], "circle.fault")
