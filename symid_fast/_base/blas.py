"""Keeps BLAS to one thread while fits run side by side, or their threads would crowd each other."""

import os
import sys
import threading
from typing import Any

from threadpoolctl import ThreadpoolController


class _OneThread:
    """A context that limits BLAS to one thread. The limit belongs to the process, so the first to
    enter sets it and the last lifts it.

    To find the libraries takes a millisecond. So they are sought again only after an import, which
    may have loaded one, as SciPy's does. That is left to the first thread, since threadpoolctl lets
    only one set a limit."""

    def __init__(self) -> None:
        self._lock, self._users, self._modules, self._owner = threading.Lock(), 0, 0, 0
        self._controller: Any = None
        self._limits: list[Any] = []

    def __enter__(self) -> None:
        with self._lock:
            self._owner = self._owner if self._users else threading.get_ident()
            is_owner = self._owner == threading.get_ident()
            if is_stale := is_owner and self._modules != len(sys.modules):
                self._controller, self._modules = ThreadpoolController(), len(sys.modules)
            if is_stale or not self._users:
                self._limits.append(self._controller.limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            while self._limits and not self._users:
                self._limits.pop().restore_original_limits()

    def after_fork(self) -> None:
        self._lock = threading.Lock()  # another thread may have held it


one_blas_thread = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=one_blas_thread.after_fork)
