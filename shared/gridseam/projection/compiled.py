"""Kernels: loops over arrays that Python runs itself, until there is enough work to pay for numba.

numba takes a second and 130 MB to load, and several seconds to compile after an install. Both ways of
running a kernel do the same arithmetic in the same order, so no answer depends on which one ran.
"""

import threading
import time
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# The processor time that Python may spend in kernels, which is about what numba takes to load.
_PATIENCE_S = 1.0
# It is earned back at this rate, so that an agent with a little work in each round never loads numba.
_EARNED_PER_S = 0.01
# A call cannot be interrupted, so Python does not begin one on an array of more entries than this.
_LARGE = 50_000


class _Patience:
    """Of the whole process. Once it has run out, it does not come back."""

    def __init__(self) -> None:
        self.is_out = False
        self._spent_s, self._at = 0.0, time.monotonic()

    def spend(self, seconds: float) -> None:
        now = time.monotonic()
        self._spent_s = max(self._spent_s - _EARNED_PER_S * (now - self._at), 0.0) + seconds
        self._at = now
        if self._spent_s > _PATIENCE_S:
            self.is_out = True


_patience = _Patience()
_linking = threading.RLock()


class _Kernel:
    def __init__(self, function: Any, *, reordered: bool) -> None:
        self.function = self.for_python = function
        self._reordered = reordered
        self._forms: dict[bool, Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        if not _patience.is_out and any(getattr(each, "size", 0) > _LARGE for each in arguments):
            use_machine_code()
        if _patience.is_out:
            return self.form(machine=True)(*arguments)
        start = time.thread_time()
        with np.errstate(all="ignore"):
            result = self.form(machine=False)(*arguments)
        _patience.spend(time.thread_time() - start)
        return result

    def form(self, *, machine: bool) -> Any:
        """The function as numba or Python runs it, calling the same form of the kernels that it names."""
        if machine not in self._forms:
            with _linking:
                self._forms[machine] = self._forms.get(machine) or self._link(machine=machine)
        return self._forms[machine]

    def _link(self, *, machine: bool) -> Any:
        source = self.function if machine else self.for_python
        names = dict(source.__globals__)
        names |= {name: kernel.form(machine=machine) for name, kernel in _called_by(source).items()}
        linked = FunctionType(source.__code__, names, argdefs=source.__defaults__)
        if not machine:
            return linked
        from gridseam.projection.machine_code import translate

        return translate(linked, _files_of(source), reordered=self._reordered)


def _called_by(function: Any) -> dict[str, _Kernel]:
    named = {name: function.__globals__.get(name) for name in function.__code__.co_names}
    return {name: each for name, each in named.items() if isinstance(each, _Kernel)}


def _files_of(function: Any) -> set[str]:
    called = (_files_of(kernel.function) for kernel in _called_by(function).values())
    return {function.__code__.co_filename}.union(*called)


def compiled(function: Function) -> Function:
    """Make a kernel. It takes its arguments by position, and may call other kernels by their plain names."""
    return cast(Function, _Kernel(function, reordered=False))


def compiled_loosely(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise. No output may hold their last bits."""
    return cast(Function, _Kernel(function, reordered=True))


def in_python(kernel: Function) -> Callable[[Function], Function]:
    """Give Python a quicker way through a kernel: the same steps, on whole arrays."""

    def register(function: Function) -> Function:
        cast(_Kernel, kernel).for_python = function
        return function

    return register


def use_machine_code() -> None:
    """From here on, for work that is known to be long."""
    _patience.is_out = True
