"""Let rank 0 read Python's modules for all ranks. Thousands of ranks that each search for them stall a file system."""

import marshal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from threading import get_ident
from types import CodeType
from typing import Any, NamedTuple

from parskel.base.launcher import launched, outside_inherited_step, quick_start


class _Module(NamedTuple):
    file: str
    folders: list[str] | None  # of a package
    code: bytes | None  # None for an extension module, which each rank opens itself


@contextmanager
def shared_imports(comm: Any = None) -> Iterator[None]:
    """Within this block, which must not communicate, other ranks get their modules from rank 0. Collective.

    The ranks need not import the same modules: each looks for itself for those that rank 0 does not send. Without
    a communicator, MPI is started, and all ranks take part.
    """
    comm = comm or _all_ranks()
    if comm is None or comm.size == 1:
        yield
        return
    finder = _Finder(comm)
    sys.meta_path.insert([*sys.meta_path, PathFinder].index(PathFinder), finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        finder.finish()


def _all_ranks() -> Any:
    """Start MPI and return its communicator, unless this rank is alone. What is wrong with MPI is reported later."""
    if launched()[1] == 1:
        return None
    try:
        with outside_inherited_step(), quick_start():
            from mpi4py import MPI
    except (ImportError, OSError, RuntimeError):
        return None
    return MPI.COMM_WORLD


class _Finder:
    """Rank 0 broadcasts each module as it finds it, and at last None."""

    def __init__(self, comm: Any) -> None:
        self.comm = comm
        self.received: dict[tuple[str, ...], _Module | None] = {}
        self.has_ended = False
        self.thread = get_ident()

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if get_ident() != self.thread:
            return None
        query = (name, sys.version, *map(str, sys.path if path is None else path))
        if self.comm.rank == 0:
            _, module = self.comm.bcast((query, _read(name, path)))
        else:
            while query not in self.received and not self.has_ended:
                self._receive()
            module = self.received.pop(query, None)
        if module is None:
            return None
        loader = ExtensionFileLoader(name, module.file) if module.code is None else _Loader(name, module)
        return spec_from_file_location(name, module.file, loader=loader, submodule_search_locations=module.folders)

    def finish(self) -> None:
        if self.comm.rank == 0:
            self.comm.bcast(None)
        while self.comm.rank and not self.has_ended:
            self._receive()

    def _receive(self) -> None:
        message = self.comm.bcast(None)
        self.has_ended = message is None
        self.received.update([message] if message else [])


def _read(name: str, path: Sequence[str] | None) -> _Module | None:
    """Find a module, if it is a plain file of source or an extension."""
    spec: Any = PathFinder.find_spec(name, path)
    if spec is None or type(spec.loader) not in (SourceFileLoader, ExtensionFileLoader):
        return None
    code = spec.loader.get_code(name)
    return _Module(spec.origin, spec.submodule_search_locations, code and marshal.dumps(code))


class _Loader(SourceFileLoader):
    """Has a module's code in memory for its first import."""

    def __init__(self, name: str, module: _Module) -> None:
        super().__init__(name, module.file)
        self.code = module.code

    def get_code(self, fullname: str) -> CodeType | None:
        code, self.code = self.code, None
        return marshal.loads(code) if code else super().get_code(fullname)
