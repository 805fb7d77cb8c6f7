"""Writes the methods of `Client` and `AsyncClient` from the functions in `operations/`.

It reads the source and imports none of it, so it also runs while the generated files are broken.
"""

import ast
import copy
import subprocess
import sys
import textwrap
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
LIBRARY = ROOT / "clients/library"
OPERATIONS = "tidebook.clients.library.operations"

TEMPLATE = '''"""The methods of `{client}`. Do not edit: `make generate` writes this file."""

from typing import TypeVar

from tidebook.clients.library.base import BaseClient
from tidebook.clients.library.methods.signatures import lists_options
{imports}

R = TypeVar("R")


class {name}(BaseClient):
    {define} _run(self, steps: Steps[R]) -> R:
        raise NotImplementedError

{methods}
'''


class Flavour(NamedTuple):
    client: str
    name: str
    define: str
    wait: str


FLAVOURS = {
    "blocking.py": Flavour("Client", "BlockingMethods", "def", ""),
    "awaitable.py": Flavour("AsyncClient", "AwaitableMethods", "async def", "await "),
}


def render():
    """The text of each file, by its path."""
    modules = {
        path.stem: ast.parse(path.read_text("utf-8")).body
        for path in sorted((LIBRARY / "operations").glob("*.py"))
    }
    operations = [
        (name, node) for name, body in modules.items() for node in body if is_method(node)
    ]
    imports = {line for name, node in operations for line in imports_for(name, modules[name], node)}
    files = {}
    for file_name, flavour in FLAVOURS.items():
        methods = "\n\n".join(method(name, node, flavour) for name, node in operations)
        text = TEMPLATE.format(
            imports="\n".join(sorted(imports)),
            methods=textwrap.indent(methods, "    "),
            **flavour._asdict(),
        )
        path = LIBRARY / "methods" / file_name
        files[path] = formatted(text, path)
    return files


def is_method(node):
    if not isinstance(node, ast.FunctionDef) or node.name.startswith("_"):
        return False
    return [argument.arg for argument in node.args.posonlyargs + node.args.args][:1] == ["session"]


def method(module, operation, flavour):
    arguments = copy.deepcopy(operation.args)
    first, *positional = arguments.posonlyargs + arguments.args
    first.arg, first.annotation = "self", None
    passed = ["self._session", *(argument.arg for argument in positional)]
    passed += [f"{argument.arg}={argument.arg}" for argument in arguments.kwonlyargs]
    decorator = ""
    if arguments.kwarg is not None:
        passed.append(f"**{arguments.kwarg.arg}")
        if ast.unparse(arguments.kwarg.annotation).startswith("Unpack["):
            decorator = "@lists_options\n"
    docstring = ast.get_docstring(operation)
    if not docstring or not ast.unparse(operation.returns or first).startswith("Steps["):
        raise SystemExit(f"{module}.{operation.name} needs a docstring and a result `Steps[...]`.")
    closing = '\n"""' if "\n" in docstring else '"""'
    body = (
        f'"""{docstring}{closing}\n'
        f"return {flavour.wait}self._run({module}.{operation.name}({', '.join(passed)}))"
    )
    result = ast.unparse(operation.returns.slice)
    heading = f"{flavour.define} {operation.name}({ast.unparse(arguments)}) -> {result}:"
    return f"{decorator}{heading}\n{textwrap.indent(body, '    ')}"


def imports_for(module, body, operation):
    """The statements that give each name in an operation's signature its meaning there."""
    signature = [*ast.walk(operation.args), *ast.walk(operation.returns or operation.args)]
    needed = {node.id for node in signature if isinstance(node, ast.Name)} - {"Session"}
    yield f"from {OPERATIONS} import {module}"
    for node in body:
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name) in needed:
                    yield f"from {node.module} import {ast.unparse(alias)}"
        for name in names_defined_by(node):
            if name in needed:
                yield f"from {OPERATIONS}.{module} import {name}"


def names_defined_by(node):
    if isinstance(node, ast.ClassDef):
        return [node.name]
    if isinstance(node, ast.AnnAssign):
        return [ast.unparse(node.target)]
    return list(map(ast.unparse, node.targets)) if isinstance(node, ast.Assign) else []


def formatted(text, path):
    for words in (["check", "--select=I,F401", "--fix-only"], ["format"]):
        command = [sys.executable, "-m", "ruff", *words, "--quiet", f"--stdin-filename={path}"]
        text = subprocess.check_output(command, input=text, cwd=ROOT, encoding="utf-8")
    return text
