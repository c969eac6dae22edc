"""Keeps BLAS to one thread while fits run side by side, or their threads would crowd each other."""

import os
import threading
from typing import Any

from threadpoolctl import ThreadpoolController


class _OneThread:
    """A context that limits BLAS to one thread. The limit belongs to the process, so the first to
    enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._controller: Any = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *failure: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()

    def after_fork(self) -> None:
        self._lock = threading.Lock()  # another thread may have held it


one_blas_thread = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=one_blas_thread.after_fork)
