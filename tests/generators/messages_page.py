"""Writes docs/reference/messages.md from the definitions in messages/."""

import ast
import inspect
import sys
from functools import cache
from pathlib import Path
from typing import get_args

import msgspec

from tidebook.messages import catalog, envelope, frames, signed_orders
from tidebook.messages.codes import Code

PAGE = Path(__file__).resolve().parents[2] / "docs/reference/messages.md"

INTRODUCTION = """\
# Messages

This page lists every record that a client and a node exchange, with its fields in wire order. A
field with no default is required. [The protocol](protocol.md) says how records are encoded, signed
and sent, and gives each actor's address. The [spot](spot.md) and [perpetual](perpetuals.md) rules
say in full what markets do, and the [glossary](../start/glossary.md) explains the terms.

- A **command** changes state. Its sender is the account in the signed request. Any account may
  send a command unless its description says otherwise. A command that needs a role, and any
  command to a token, must be signed with the account's own key and not with a signer key.
- A **query** only reads, and needs no signature.
- A **reply** answers a command or a query. Any call may get a [Refusal](#refusal) in place of the
  reply that its description names.
- An **event** reports a change on the event stream. A record that is both a reply and an event is
  listed under Replies.

A "market" is either a pair or a perpetual. Every number is an integer: token amounts are in atoms,
amounts on a perpetual's book are in contracts, and prices and rates are as [Types](#types) defines
them. A field whose name ends in `_ms` is in milliseconds. The network's time is Unix time plus any
time travel.

`make generate` writes this page from the definitions in `messages/`.
"""
SECTIONS = {
    "Frames": [frames.Call, frames.Answer, envelope.Signed, envelope.Request],
    "Commands": get_args(catalog.Command),
    "Queries": get_args(catalog.Query),
    "Replies": get_args(catalog.Reply),
    "Events": get_args(catalog.Event),
}
LINKS = {"Command": "commands", "Query": "queries", "Code": "codes"}
PLAIN = {"int": "int", "str": "str", "bytes": "bin", "bool": "bool"}


@cache
def syntax(module):
    return ast.parse(inspect.getsource(module)).body


def alias(name):
    """The module that defines a type alias, its definition, and its description."""
    modules = [m for key, m in sorted(sys.modules.items()) if key.startswith("tidebook.messages.")]
    for module in modules:
        body = syntax(module)
        for node, following in zip(body, [*body[1:], None], strict=True):
            if isinstance(node, ast.AnnAssign) and node.target.id == name:
                described = isinstance(following, ast.Expr)
                return module, node.value, following.value.value if described else ""
    raise LookupError(name)


def annotation(record, field):
    """As it is written, since `Atoms` and `Price` are the same type at run time."""
    owner = next(base for base in record.__mro__ if field in inspect.get_annotations(base))
    module = sys.modules[owner.__module__]
    [body] = [n.body for n in syntax(module) if getattr(n, "name", None) == owner.__name__]
    [node] = [n for n in body if isinstance(n, ast.AnnAssign) and n.target.id == field]
    return module, node.annotation


def bounds(meta):
    if meta.pattern:
        return f"matching `{meta.pattern}`"
    sized = meta.max_length is not None
    low, high = (meta.min_length or 0, meta.max_length) if sized else (meta.ge, meta.le)
    span = f"{low:,} or more" if high is None else f"{low:,}" + f" to {high:,}" * (low != high)
    return f"of length {span}" if sized else span


def literal(value):
    if isinstance(value, str):
        return f'`"{value}"`'
    return f"`{'nil' if value is None else str(value).lower()}`"


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


class Page:
    def __init__(self):
        self.parts = [signed_orders.OrderTerms]
        self.aliases = []
        self.written = set()

    def render(self):
        links = [f"[{name}](#{name.lower()})" for name in (*SECTIONS, "Parts", "Types", "Codes")]
        blocks = [INTRODUCTION, " · ".join(links) + "\n"]
        for title, records in SECTIONS.items():
            blocks += [f"## {title}\n"]
            if earlier := [record for record in records if record in self.written]:
                blocks += [f"Also {', '.join(map(self.link, earlier))}.\n"]
            blocks += [self.record(record) for record in records if record not in self.written]
        # Both lists grow while they are read.
        types = [self.alias(name) for name in self.aliases]
        blocks += ["## Parts\n", "These occur inside other records.\n"]
        blocks += [self.record(record) for record in self.parts if record not in self.written]
        types += [self.alias(name) for name in self.aliases[len(types) :]]
        blocks += ["## Types\n", table(["Type", "Is", "Note"], sorted(types))]
        codes = [[str(code.value), f"`{code.name}`", code.meaning] for code in Code]
        blocks += ["## Codes\n", table(["Number", "Name", "Meaning"], codes)]
        return "\n".join(blocks)

    def record(self, record):
        self.written.add(record)
        blocks = [f"### {record.__name__}\n"]
        if record.__doc__:
            blocks.append(inspect.cleandoc(record.__doc__) + "\n")
        if record.__struct_config__.tag is None:
            blocks.append("Its array has no name in front.\n")
        rows = []
        for field in msgspec.structs.fields(record):
            default = [] if field.default is msgspec.NODEFAULT else field.default
            kind = self.describe(*annotation(record, field.name))
            rows.append([f"`{field.name}`", kind, "" if field.required else literal(default)])
        blocks.append(table(["Field", "Type", "Default"], rows) if rows else "No fields.\n")
        return "\n".join(blocks)

    def alias(self, name):
        module, node, note = alias(name)
        return [name, self.describe(module, node), note]

    def link(self, record):
        self.parts.append(record)
        return f"[{record.__name__}](#{record.__name__.lower()})"

    def describe(self, module, node):
        if isinstance(node, ast.Constant):
            return "nil" if node.value is None else literal(node.value)
        if isinstance(node, ast.BinOp):
            return f"{self.describe(module, node.left)} or {self.describe(module, node.right)}"
        if isinstance(node, ast.Name):
            return self.named(node.id, getattr(module, node.id, None))
        items = getattr(node.slice, "elts", [node.slice])
        if node.value.id == "Annotated":
            meta = eval(ast.unparse(items[1]), vars(module))
            return f"{self.describe(module, items[0])}, {bounds(meta)}"
        inner = ", ".join(self.describe(module, item) for item in items)
        forms = {"Literal": f"one of {inner}", "list": f"array of ({inner})", "tuple": f"[{inner}]"}
        return forms[node.value.id]

    def named(self, name, value):
        if name in PLAIN:
            return PLAIN[name]
        if name in LINKS:
            return f"[{name}](#{LINKS[name]})"
        if isinstance(value, type(msgspec.Struct)):
            return self.link(value)
        if name not in self.aliases:
            self.aliases.append(name)
        return f"[{name}](#types)"
