"""What `help()`, `inspect` and an editor show of the clients' methods."""

import inspect
import json
import pydoc
import subprocess
import sys
from contextlib import contextmanager
from http.client import parse_headers
from pathlib import Path

import pytest

from tests.clients.test_client_methods import public_methods
from tests.generators import client_methods
from tidebook.clients import AsyncClient, Client, Order
from tidebook.clients.library.operations.terms import OrderOptions

both = pytest.mark.parametrize("kind", [Client, AsyncClient])

BOT = """\
from tidebook.clients import Client

Client().fetch_ticker("ETH/USDT")
Client().create_order("ETH/USDT", "limit", "buy", 1, 1, t)
"""


def test_the_generated_methods_are_current():
    for path, text in client_methods.render().items():
        assert path.read_text("utf-8") == text, "Run `make generate`."


@both
def test_every_method_has_a_docstring_and_a_signature_with_no_inner_workings(kind):
    for name in public_methods(kind):
        method = getattr(kind(), name)
        signature = inspect.signature(method)
        assert inspect.getdoc(method), name
        assert signature.return_annotation is not inspect.Signature.empty, name
        assert "session" not in signature.parameters, name
        assert "Turn" not in str(signature), name


@both
def test_create_order_shows_and_describes_each_option(kind):
    signature = inspect.signature(kind().create_order)
    options = ["nonce", *OrderOptions.__annotations__]
    assert list(signature.parameters) == ["symbol", "type", "side", "amount", "price", *options]
    assert signature.return_annotation is Order
    shown = pydoc.plain(pydoc.render_doc(kind.create_order))
    assert [option for option in options if shown.count(f" {option}: ") < 2] == []


def test_what_blocks_on_one_client_is_a_coroutine_on_the_other():
    for name in public_methods(Client) - {"send_all"}:
        assert inspect.iscoroutinefunction(getattr(AsyncClient, name)), name


@contextmanager
def editor(folder):
    """basedpyright's language server, on a project that only shares this environment."""
    command = [Path(sys.executable).with_name("basedpyright-langserver"), "--stdio"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:

        def send(**message):
            body = json.dumps({"jsonrpc": "2.0", **message}).encode()
            server.stdin.write(b"Content-Length: %d\r\n\r\n%b" % (len(body), body))
            server.stdin.flush()

        def ask(method, **params):
            send(id=method, method=method, params=params)
            while True:
                length = int(parse_headers(server.stdout)["Content-Length"])
                message = json.loads(server.stdout.read(length))
                if message.get("id") == method:
                    return message["result"]

        try:
            workspace = [{"uri": folder.as_uri(), "name": "bot"}]
            ask("initialize", processId=None, capabilities={}, workspaceFolders=workspace)
            send(method="initialized", params={})
            settings = {"python": {"pythonPath": sys.executable}}
            send(method="workspace/didChangeConfiguration", params={"settings": settings})
            yield send, ask
        finally:
            send(method="exit")


def test_an_editor_shows_a_method_on_hover_and_completes_the_options(tmp_path):
    bot = {"uri": (tmp_path / "bot.py").as_uri()}
    with editor(tmp_path) as (send, ask):
        opened = {**bot, "languageId": "python", "version": 1, "text": BOT}
        send(method="textDocument/didOpen", params={"textDocument": opened})
        hover = ask("textDocument/hover", textDocument=bot, position={"line": 2, "character": 12})
        last = {"line": 3, "character": len(BOT.splitlines()[3]) - 1}
        offered = ask("textDocument/completion", textDocument=bot, position=last)
    assert "def fetch_ticker(symbol: str) -> Ticker" in hover["contents"]["value"]
    assert Client.fetch_ticker.__doc__.splitlines()[0] in hover["contents"]["value"]
    labels = {item["label"] for item in offered["items"]}
    assert {"time_in_force=", "quote_amount=", "trigger_price="} <= labels
