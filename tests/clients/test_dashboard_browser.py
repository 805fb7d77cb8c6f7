"""The dashboard as a person meets it: `tidebook dashboard`, a real node, and headless Chromium."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tidebook.node import LocalNetwork

PATIENCE_MS = 60_000
MARKUP_ID = "<img src=x onerror=alert(1)>"
MARKUP_SOURCE = "<script>alert(2)</script><b>x</b>"

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def chromium():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None and os.environ.get("CI"):
        pytest.fail("CI must have Chromium on PATH")
    if path is None:
        pytest.skip("Chromium is not on PATH")
    return path


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture(scope="module")
def net(chromium):
    with LocalNetwork() as net:
        yield net


@contextmanager
def dashboard(net, port=0):
    command = [sys.executable, "-c", "from tidebook.node.cli import main; main()", "dashboard"]
    command += ["--endpoint", net.endpoints[0], "--account", "0", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline().split()[-1]
        finally:
            process.terminate()
        assert process.wait() == 0


@pytest.fixture
def page(browser):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.set_default_timeout(PATIENCE_MS)
    faults = []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    yield page
    page.close()
    assert faults == []


def place(page, price, amount, client_id=""):
    page.fill("[name=price]", price)
    page.fill("[name=amount]", amount)
    page.fill("[name=client_id]", client_id)
    page.keyboard.press("Enter")


def test_an_order_rests_and_fills_and_the_page_outlives_restarts(net, page, reserve):
    connection, orders = page.locator("#connection"), page.locator("#orders tbody tr")
    [port] = reserve(1)
    with dashboard(net, port) as url:
        page.goto(url)
        expect(connection).to_have_text("Live")
        expect(page.locator("#symbol")).to_have_text("ETH/USDT")

        place(page, "1999.505", "1.5")
        expect(page.locator("#outcome")).to_have_text("The price must be a multiple of 0.01.")
        place(page, "1999.5", "1000000")
        expect(page.locator("#outcome")).to_contain_text("INSUFFICIENT_FUNDS")

        place(page, "1999.5", "1.5", MARKUP_ID)
        expect(page.locator("#bids button span")).to_have_text(["1,999.50", "1.500", "1.500"])
        net.client(0).create_order("ETH/USDT", "limit", "sell", 1, 2100, source=MARKUP_SOURCE)
        expect(orders).to_contain_text([MARKUP_ID, MARKUP_SOURCE])
        expect(page.locator("#orders :is(img, script, b)")).to_have_count(0)

        net.client(1).create_order("ETH/USDT", "market", "sell", "1.5")
        expect(page.locator("#trades tbody tr")).to_contain_text(["1,999.501.500"])
        expect(page.locator("#bids button")).to_have_count(0)
        expect(page.locator("#legend")).to_contain_text("1,999.50")
        page.get_by_role("tab", name="History").click()
        expect(page.locator("#history tbody")).to_contain_text(f"Filled{MARKUP_ID}")
        page.get_by_role("tab", name="Balances").click()
        expect(page.locator("#balances")).to_contain_text("1,001.4985")

        net.kill()
        expect(connection).to_have_text("No node")
        net.restart()
        expect(connection).to_have_text("Live")
        place(page, "1900", "2")
        expect(page.locator("#bids button")).to_contain_text(["1,900.00"])

    expect(connection).to_have_text("Reconnecting")
    with dashboard(net, port):
        expect(connection).to_have_text("Live")
        page.get_by_role("tab", name="Open orders").click()
        orders.filter(has_text="2,100.00").get_by_role("button", name="Cancel").click()
        expect(page.locator("#asks button")).to_have_count(0)
        expect(orders).to_have_count(1)
    assert net.audit().ok


def test_a_leveraged_position_by_keyboard_at_phone_width(net, page):
    symbol, maker = "BTC/USDT:USDT", net.client(1)
    for side, price in (("sell", 60_010), ("buy", 59_990)):
        maker.create_order(symbol, "limit", side, 100, price, leverage=1)
    page.set_viewport_size({"width": 390, "height": 844})
    positions = page.locator("#positions tbody tr")
    with dashboard(net) as url:
        page.goto(f"{url}/#{symbol}")
        page.locator("#bids button").first.focus()
        page.keyboard.press("ArrowUp")
        page.keyboard.press("Enter")
        expect(page.locator("[name=price]")).to_have_value("60010")
        page.locator("[name=leverage]").press("End")
        page.fill("[name=amount]", "50")
        page.keyboard.press("Enter")
        page.get_by_role("tab", name="Open orders").press("ArrowRight")
        expect(positions).to_contain_text(["Long5060,010.0"])
        assert page.evaluate("document.documentElement.scrollWidth") == 390

        page.get_by_label("Sell").press("Space")
        page.get_by_label("Reduce only").press("Space")
        place(page, "59990", "20")
        expect(positions).to_contain_text(["Long30"])
        assert round(net.client(0).fetch_position(symbol).leverage) == 10

        maker.cancel_all_orders(symbol)
        maker.create_order(symbol, "limit", "buy", 100, 56_000, leverage=1)
        net.set_index(symbol, 56_000)
        expect(page.locator("#liquidations tbody tr")).to_contain_text(["3056,000.0"])
        expect(positions).to_have_count(0)

        net.advance_time(3_600)
        page.get_by_role("tab", name="Funding").click()
        expect(page.locator("#payments tbody")).to_contain_text(symbol)
        page.get_by_role("tab", name="Network").click()
        expect(page.locator("#nodes")).to_contain_text(re.compile(f"Node 0.*market:{symbol}"))


def test_a_protected_market_shows_its_band_and_losses_and_a_settled_one_its_price(net, page):
    symbol, admin, maker = "ETH/USDT:USDT", net.admin(), net.client(2)
    admin.configure_perpetual(symbol, risk_model="protected")
    for account, bid, index in ((3, 1890, 1890), (4, "1798.99", 1799)):
        net.set_index(symbol, 2000)
        maker.create_order(symbol, "limit", "sell", 100, 2000)
        net.client(account).create_order(symbol, "market", "buy", 100, leverage=10)
        maker.create_order(symbol, "limit", "buy", 100, bid)
        net.set_index(symbol, index)
    admin.submit_prices({symbol: 20})
    ended = admin.create_market("OIL/USDT:USDT", tick="0.01", index_price=70, paused=True)
    admin.settle_perpetual(ended.symbol)
    stats = page.locator("#stats")
    with dashboard(net) as url:
        page.goto(f"{url}/#{symbol}")
        expect(stats).to_contain_text("1,799.00, staleHeld index20.00, unconfirmed")
        expect(stats).to_contain_text(re.compile("Price band1,619.10 . 1,978.90"))
        expect(page.locator("#kind")).to_contain_text("Protected perpetual")
        losses = page.locator("#liquidations tbody tr").filter(has_text=symbol)
        expect(losses).to_contain_text(["Bankrupt0.00-0.01", "1,890.0071.10+18.90"])

        page.locator("#markets button").filter(has_text="Perpetual, settled").click()
        expect(stats).to_contain_text("Settled at70.00")
