"""A disk that knows what a power cut would leave, and on which a chosen write or sync fails.

The real files play the page cache. A sync copies their pages to this model. After one that fails,
the pages that it did not copy count as clean, as on Linux: only a new write brings them back.
"""

import errno
import os
import shutil
from collections import Counter

PAGE = 4_096


class File:
    def __init__(self, descriptor):
        self.descriptor = descriptor
        self.durable = b""
        self.lost = set()

    def written_back(self, lands):
        """Its content on the disk if the dirty pages for which `lands(page)` holds get there."""
        cached = os.pread(self.descriptor, os.fstat(self.descriptor).st_size, 0)
        content = bytearray(self.durable[: len(cached)].ljust(len(cached), b"\0"))
        for page in range(-(-len(cached) // PAGE)):
            span = slice(page * PAGE, (page + 1) * PAGE)
            if page not in self.lost and cached[span] != content[span] and lands(page):
                content[span] = cached[span]
        return bytes(content)


class Folder:
    def __init__(self, descriptor):
        self.descriptor = descriptor
        self.durable = {}


class Disk:
    """A hook for `vfs.hooked`. `fails(kind, path)` gives an error number, or "power cut"."""

    def __init__(self, root, random):
        self.root = root
        self.fails = lambda kind, path: None
        self.seen = Counter()
        self.dead = False
        """While it is, nothing gets through, as if the process had been killed."""
        self._random = random
        self._left = None
        self._inodes = {}

    def write(self, path, offset, size):
        if path.is_relative_to(self.root):
            self._strike("write", path)
            self._inode(path).lost -= set(range(offset // PAGE, -(-(offset + size) // PAGE)))

    def sync(self, path):
        if not path.is_relative_to(self.root):
            return
        inode = self._inode(path)
        try:
            self._strike("sync", path)
        except OSError:
            if isinstance(inode, File) and not self.dead:
                share, lost = self._random.choice([0, 0, 0.5, 1]), set()
                inode.durable = inode.written_back(
                    lambda page: self._random.random() < share or lost.add(page)
                )
                inode.lost |= lost
            raise
        is_file = isinstance(inode, File)
        inode.durable = inode.written_back(lambda page: True) if is_file else self._names(inode)

    def cut_power(self):
        """The files stay as they are until `boot`, so that the process can be wound up."""
        if self._left is None:
            self._left = self._remains(self._inode(self.root), self._random.choice([0, 0, 0.5]))
            self.seen["power cut"] += 1
        self.dead = True

    def boot(self):
        if self._left is not None:
            self.close()
            shutil.rmtree(self.root)
            self._lay_out(self.root, self._left)
        self._left, self.dead = None, False

    def close(self):
        while self._inodes:
            os.close(self._inodes.popitem()[1].descriptor)

    def _strike(self, kind, path):
        fault = errno.EIO if self.dead else self.fails(kind, path)
        if fault == "power cut":
            self.cut_power()
        elif fault == "kill":
            self.seen["kill"] += 1
            self.dead = True
        elif fault and not self.dead:
            self.seen[
                f"failed {kind} of {'a folder' if path.is_dir() else path.suffix or path.name}"
            ] += 1
        if fault:
            number = errno.EIO if self.dead else fault
            raise OSError(number, os.strerror(number))

    def _inode(self, name, folder=None):
        """Each is held open, so that its number is not used again."""
        number = os.stat(name, dir_fd=folder).st_ino
        if number not in self._inodes:
            descriptor = os.open(name, os.O_RDONLY, dir_fd=folder)
            self._inodes[number] = (Folder if os.path.isdir(descriptor) else File)(descriptor)  # noqa: PTH112
        return self._inodes[number]

    def _names(self, folder):
        names = sorted(os.listdir(folder.descriptor))  # noqa: PTH208
        return {name: self._inode(name, folder.descriptor) for name in names}

    def _remains(self, inode, share):
        """`share` of what was not synced got there all the same."""
        if isinstance(inode, File):
            return inode.written_back(lambda page: self._random.random() < share)
        names = self._names(inode) if self._random.random() < share else inode.durable
        return {name: self._remains(child, share) for name, child in names.items()}

    def _lay_out(self, path, remains):
        if isinstance(remains, bytes):
            path.write_bytes(remains)
            self._inode(path).durable = remains
            return
        path.mkdir()
        for name, child in remains.items():
            self._lay_out(path / name, child)
        self._inode(path).durable = self._names(self._inode(path))
