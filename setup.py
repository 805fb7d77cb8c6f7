"""Compiles the actors with mypyc when a wheel is built. Everything else is in pyproject.toml.

The same source runs as plain Python in an editable install, with TIDEBOOK_PLAIN=1, and wherever
compiling fails.
"""

import os
import shutil
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# mypy cannot follow `package-dir`, so it reads a copy that is laid out as the packages are.
TREE = Path("build/mypyc")
# msgspec reads a record's annotations at run time, and mypyc erases them.
INTERPRETED = ("__init__.py", "states.py")


def extensions() -> list[Extension]:
    if "bdist_wheel" not in sys.argv or os.environ.get("TIDEBOOK_PLAIN") == "1":
        return []
    shutil.rmtree(TREE, ignore_errors=True)
    for folder in ("messages", "actors"):
        shutil.copytree(folder, TREE / "tidebook" / folder)
    sources = sorted(
        str(p) for p in TREE.glob("tidebook/actors/**/*.py") if p.name not in INTERPRETED
    )
    os.environ["MYPYPATH"] = str(TREE)
    flags = ["--config-file=", "--explicit-package-bases", "--ignore-missing-imports"]
    try:
        from mypyc.build import mypycify

        return mypycify(
            [*flags, "--follow-imports=silent", *sources],
            opt_level="2",
            debug_level="0",
            group_name="tidebook.actors._compiled",
            target_dir=str(TREE / "c"),
        )
    except (Exception, SystemExit) as error:
        print(f"Tidebook stays plain Python, as mypyc failed: {error!r}", file=sys.stderr)
        return []


class AllOrNothing(build_ext):
    """Compiled and plain modules cannot be mixed."""

    def run(self) -> None:
        try:
            super().run()
        except Exception as error:
            print(f"Tidebook stays plain Python, as it did not compile: {error}", file=sys.stderr)
            remove_compiled()
            self.extensions.clear()


def remove_compiled() -> None:
    for library in Path("build").glob("lib*/tidebook/**/*.so"):
        library.unlink()


remove_compiled()
setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
