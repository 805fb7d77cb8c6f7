"""Shows each write and sync of this process to a hook, which may make it fail.

SQLite's go through a VFS that wraps its default one, and Python's own through `os`.
"""

import _sqlite3
import ctypes
import errno
import os
from contextlib import contextmanager
from ctypes import CFUNCTYPE, Structure, c_char_p, c_int, c_int64, c_void_p
from pathlib import Path
from unittest.mock import patch

IOERR_WRITE, IOERR_FSYNC, FULL = 778, 1034, 13

Open = CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p, c_int, c_void_p)
Write = CFUNCTYPE(c_int, c_void_p, c_void_p, c_int, c_int64)
Sync = CFUNCTYPE(c_int, c_void_p, c_int)


class Vfs(Structure):
    """`sqlite3_vfs`, version 3."""

    _fields_ = (
        ("sizes", c_int * 3),
        ("next", c_void_p),
        ("name", c_char_p),
        ("data", c_void_p),
        ("open", Open),
        ("others", c_void_p * 15),
    )


class Methods(Structure):
    """`sqlite3_io_methods`, version 3. A pointer to them is the first thing in an open file."""

    _fields_ = (
        ("version", c_int),
        ("close_and_read", c_void_p * 2),
        ("write", Write),
        ("truncate", c_void_p),
        ("sync", Sync),
        ("others", c_void_p * 13),
    )


library = ctypes.CDLL(getattr(_sqlite3, "__file__", None))
library.sqlite3_vfs_find.restype = c_void_p
default = Vfs.from_address(library.sqlite3_vfs_find(None))
hooks = []
# SQLite points at these for as long as any connection lives, so they are never freed.
paths, real_methods, wrapped_methods = {}, {}, {}


@Open
def open_file(vfs, name, file, flags, flags_out):
    status = default.open(ctypes.addressof(default), name, file, flags, flags_out)
    pointer = c_void_p.from_address(file)
    if status == 0 and name:
        paths[file] = Path(os.fsdecode(ctypes.string_at(name)))
        real = real_methods[file] = Methods.from_address(pointer.value)
        if pointer.value not in wrapped_methods:
            wrapped = wrapped_methods[pointer.value] = Methods.from_buffer_copy(real)
            wrapped.write, wrapped.sync = write_file, sync_file
        pointer.value = ctypes.addressof(wrapped_methods[pointer.value])
    return status


@Write
def write_file(file, data, size, offset):
    try:
        for hook in hooks:
            hook.write(paths[file], offset, size)
    except OSError as error:
        return FULL if error.errno == errno.ENOSPC else IOERR_WRITE
    return real_methods[file].write(file, data, size, offset)


@Sync
def sync_file(file, flags):
    try:
        for hook in hooks:
            hook.sync(paths[file])
    except OSError:
        return IOERR_FSYNC
    return 0


wrapper = Vfs.from_buffer_copy(default)
wrapper.name, wrapper.open = b"hooked", open_file


@contextmanager
def hooked(hook):
    """`hook.write(path, offset, size)` comes before a write, and `hook.sync(path)` is the sync."""
    pwrite = os.pwrite

    def path_of(descriptor):
        return Path(f"/proc/self/fd/{descriptor}").readlink()

    def write(descriptor, data, offset):
        hook.write(path_of(descriptor), offset, len(data))
        return pwrite(descriptor, data, offset)

    def sync(descriptor):
        hook.sync(path_of(descriptor))

    hooks.append(hook)
    library.sqlite3_vfs_register(ctypes.byref(wrapper), 1)
    try:
        with patch("os.pwrite", write), patch("os.fsync", sync):
            yield hook
    finally:
        library.sqlite3_vfs_register(ctypes.byref(default), 1)
        hooks.remove(hook)
