"""Compiles the actors with mypyc when a wheel is built. Everything else is in pyproject.toml.

The same source runs as plain Python in an editable install, with TIDEBOOK_PLAIN=1, and wherever
compiling fails.
"""

import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from sysconfig import get_config_var
from typing import Any

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# mypy cannot follow `package-dir`, so it reads a copy that is laid out as the packages are.
TREE = Path("build/mypyc")
# msgspec reads a record's annotations at run time, and mypyc erases them.
INTERPRETED = ("__init__.py", "kinds.py", "states.py")
# Calls between the files are inlined at link time, and those into Python go direct.
USES_GCC = sys.platform == "linux" and "gcc" in os.environ.get("CC", get_config_var("CC") or "")
FLAGS = ["-O3", "-flto=auto", "-fno-plt"] if USES_GCC else []


def extensions() -> list[Extension]:
    if "bdist_wheel" not in sys.argv:
        return []
    # Not for other commands, which may run while a wheel is being built in the same clone.
    remove_compiled()
    if os.environ.get("TIDEBOOK_PLAIN") == "1":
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

        found = mypycify(
            [*flags, "--follow-imports=silent", *sources],
            opt_level="2",
            debug_level="0",
            multi_file=True,
            group_name="tidebook.actors._compiled",
            target_dir=str(TREE / "c"),
        )
    except (Exception, SystemExit) as error:
        print(f"Tidebook stays plain Python, as mypyc failed: {error!r}", file=sys.stderr)
        return []
    for extension in found:
        # With `multi_file`, mypyc looks for a group's headers in the wrong folder.
        extension.include_dirs.append(str(TREE / "c/tidebook/actors"))
        extension.extra_compile_args = [*extension.extra_compile_args, *FLAGS]
        extension.extra_link_args = FLAGS
    return found


class AllOrNothing(build_ext):
    """Compiled and plain modules cannot be mixed."""

    def run(self) -> None:
        try:
            super().run()
        except Exception as error:
            print(f"Tidebook stays plain Python, as it did not compile: {error}", file=sys.stderr)
            remove_compiled()
            self.extensions.clear()

    def build_extensions(self) -> None:
        """setuptools compiles one file at a time, and there are some fifty."""
        compile_one = self.compiler.compile

        def compile_all(sources: list[str], **options: Any) -> list[str]:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                objects = pool.map(lambda source: compile_one([source], **options), sources)
                return [name for names in objects for name in names]

        self.compiler.compile = compile_all
        self.parallel = os.cpu_count()
        super().build_extensions()


def remove_compiled() -> None:
    for library in Path("build").glob("lib*/tidebook/**/*.so"):
        library.unlink()


setup(ext_modules=extensions(), cmdclass={"build_ext": AllOrNothing})
