"""The live page in headless Chromium. PAGE_SCREENSHOT=FILE also keeps a picture of it."""

import itertools
import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By

from scsi_target import ManualClock
from tests.support import AIT, CDROM, DLT, SDLT, config, need, slot, two_paths, wait_until

QUIET = ("gpu", "quic", "background-networking", "component-update", "sync")


@pytest.fixture
def browser(tmp_path):
    need("chromium", "chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = ["--headless", "--no-first-run", "--window-size=1280,800", f"--user-data-dir={tmp_path}/profile"]
    flags += [f"--disable-{name}" for name in QUIET]
    if os.geteuid() == 0:
        flags.append("--no-sandbox")
    for flag in flags:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].filter(n => n.offsetParent).map(n => n.innerText)"
    return browser.execute_script(script, selector)


def test_it_shows_who_holds_what_in_their_own_colours_and_explains_conflicts_live(browser, scsi_lab):
    browser.get(scsi_lab.control_url)
    wait_until(lambda: texts(browser, "#state") == ["live"])
    assert len(texts(browser, ".element")) == 1 + 3 + 16 and "slot 4\nDLT002\n0103h" in texts(
        browser, ".element.full"
    )

    backup, restore, archive = (scsi_lab.host(name) for name in ("backup", "restore", "archive"))
    backup.at(DLT).reserve()
    backup.at(DLT).write(b"data")
    archive.reserve(elements=[slot(8), slot(9)], reservation_id=1)
    restore.at(SDLT).register(0xB2)
    restore.at(SDLT).persistent_reserve(0xB2, "write_exclusive")
    backup.at(SDLT).write(b"data")
    backup.move_medium(slot(8), slot(16))
    restore.at(DLT).rewind()
    assert backup.at(AIT).write(b"data") and archive.at(AIT).rewind() and backup.at(AIT).write(b"more")

    newest = wait_until(lambda: len(found := texts(browser, "li.conflict")) == 3 and found)[0]
    assert (
        "REWIND from restore" in newest
        and "backup holds a unit reservation" in newest
        and "may send REWIND" in newest
    )
    wait_until(lambda: len(texts(browser, ".element.held")) == 4)
    assert "destroyed 1 block" in wait_until(lambda: texts(browser, "li.hazard"))[0]
    wait_until(lambda: texts(browser, "div.hazard"))
    colours = browser.execute_script(
        "return [...document.querySelectorAll('.host')].map(n => [n.title, getComputedStyle(n).color])"
    )
    assert len({tuple(pair) for pair in colours}) == len({colour for _, colour in colours}) == 3
    if os.environ.get("PAGE_SCREENSHOT"):
        browser.save_screenshot(os.environ["PAGE_SCREENSHOT"] + ".conflicts.png")
    browser.find_element(By.ID, "only-conflicts").click()
    assert len(texts(browser, "#timeline li")) == 4
    loaded = browser.execute_script(
        "return performance.getEntriesByType('resource').map(entry => entry.name)"
    )
    assert all(url.startswith(scsi_lab.control_url) for url in loaded) and browser.get_log("browser") == []


def test_two_targets_three_ports_and_fifty_hosts_stay_readable(browser, start_lab):
    names = [f"iqn.2026-12.test:{name}" for name in ("left", "right")]
    targets = [{"name": name, "luns": {0: {"model": "disk"}, 1: {"model": "disk"}}} for name in names]
    lab = start_lab({"targets": targets, "listen": [f"127.0.0.1:{port}" for port in (1, 2, 3)]})
    hosts = [lab.host(f"node{n}", target=name, port=1 + n % 2) for n in range(50) for name in names]
    assert all(host.register(n + 1) for n, host in enumerate(hosts))
    hosts[1].persistent_reserve(2, "write_exclusive_all_registrants").check()
    lab.port_down(3)
    lab.host("stranger", target=names[1]).write_blocks(0, b"x")

    browser.get(lab.control_url)

    assert "on LUN 0 of right" in wait_until(lambda: texts(browser, "li.conflict"))[0]
    assert "and 44 more" in texts(browser, "li.conflict")[0]
    assert texts(browser, ".ports .fault")[0].endswith("is down")
    assert browser.execute_script("return document.body.scrollHeight") < 800
    if os.environ.get("PAGE_SCREENSHOT"):
        browser.save_screenshot(os.environ["PAGE_SCREENSHOT"] + ".crowd.png")


def test_it_shows_silences_port_states_and_luns_that_come_and_go(browser, start_lab):
    lab = start_lab(two_paths(alua=True))
    hosts = [lab.host("node1", port=port) for port in (1, 2)]
    browser.get(lab.control_url)
    wait_until(lambda: texts(browser, ".states span") == ["port 1: optimized", "port 2: optimized"])

    lab.add_lun(1, {"model": "disk"})
    lab.resize(1, "1GiB")
    lab.port_state(1, "standby")
    lab.port_state(1, "unavailable", lun=1)
    lab.silence(port=1)
    lab.add_fault(redirect=2)
    lab.ask_logout("node1")

    wait_until(lambda: texts(browser, ".host.silent") == ["node1 · ID 7 · silent · asked to log out"])
    wait_until(lambda: len(texts(browser, "li.path")) == 3 and not hosts[1].connected)
    assert texts(browser, ".states span")[::2] == ["port 1: standby", "port 1: unavailable"]
    assert "Silent: every host on port 1, 1 connection(s)" in texts(browser, ".fault")
    assert "1,024 MiB" in texts(browser, ".unit")[1] and len(texts(browser, "li.lun")) == 2
    if os.environ.get("PAGE_SCREENSHOT"):
        browser.save_screenshot(os.environ["PAGE_SCREENSHOT"] + ".network.png")
    lab.remove_lun(0)
    lab.remove_lun(1)
    wait_until(lambda: "This target has no LUN." in texts(browser, ".target p"))
    assert browser.get_log("browser") == []


def test_it_shows_buffers_and_busy_drives_beside_the_rest(browser, start_lab):
    """The picture in the README is of this lab."""
    clock = ManualClock()
    luns = {
        0: {"model": "dx-series", "slots": 8, "drives": [1, 2], "cartridges": {1: {"barcode": "T001..T005"}}},
        1: {"model": "sdlt600", "cartridge": {"barcode": "MONDAY"}, "volatile_cache": True},
        2: {"model": "sdlt600", "timing": 1},
        3: {"model": "disk", "volatile_cache": True},
    }
    lab = start_lab(config(luns, listen=["127.0.0.1:3260", "127.0.0.1:3270"], alua=True), clock=clock)
    backup, restore, _ = lab.host("backup"), lab.host("restore"), lab.host("node1", port=2)
    lab.add_lun(4, {"model": "disk", "size": "1GiB"})
    lab.port_state(2, "standby", lun=3)
    for host, lun in itertools.product((backup, restore), range(5)):
        host.at(lun).clear_attentions()
    backup.at(3).write_blocks(0, b"lost").check()
    lab.power_cut(3)
    lab.silence(port=2)
    restore.at(4).register(0xB2).check()
    restore.at(4).persistent_reserve(0xB2, "write_exclusive").check()
    restore.move_medium("slot 2", "drive 2").check()
    backup.at(1).reserve().check()
    assert all(backup.at(1).write(bytes(65536)) for _ in range(3))
    restore.at(1).rewind()
    lab.add_fault(lun=1, opcode="write", sense="write_error", after=2, times=1)

    browser.get(lab.control_url)

    assert "from backup, at 0" in wait_until(lambda: texts(browser, "li.loss"))[0]
    assert texts(browser, ".pending") == ["3 write(s) in the buffer", "busy for 12 s"]
    assert texts(browser, "p.fault")[1].startswith("Fault 1: lun 1, opcode")
    if os.environ.get("PAGE_SCREENSHOT"):
        browser.set_window_size(1320, 856)
        browser.save_screenshot(os.environ["PAGE_SCREENSHOT"])
    clock.advance(12)
    backup.at(1).write_filemarks().check()
    wait_until(lambda: not texts(browser, ".pending"))
    assert browser.get_log("browser") == []


def test_a_name_stays_text(browser, scsi_lab):
    name = "iqn.2026-12.test:<img src=x onerror=alert(1)>"
    scsi_lab.host(name, lun=AIT).reserve()
    scsi_lab.host(lun=AIT).rewind()

    browser.get(scsi_lab.control_url)

    assert "<img src=x" in wait_until(lambda: texts(browser, "li.conflict"))[0]
    assert browser.find_elements(By.TAG_NAME, "img") == []


def test_it_asks_for_the_token_and_says_when_the_target_has_gone(browser, serve):
    server = serve(env={"SCSI_TARGET_CONTROL_TOKEN": "open-sesame"})
    browser.get(server.control_url)
    wait_until(lambda: texts(browser, "#state") == ["locked"])

    browser.find_element(By.NAME, "token").send_keys("open-sesame\n")

    assert f"LUN {CDROM}" in wait_until(lambda: texts(browser, ".unit h3"))[-1]
    server.kill()
    wait_until(lambda: texts(browser, "#state") == ["the target is not answering"])
