"""What lets one definition of a score take NumPy arrays and torch tensors alike. It never imports torch."""

import functools
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias, TypeVar

import numpy as np

from bench.core import arrays

Values: TypeAlias = Any  # an array or a tensor
_P = ParamSpec("_P")
_R = TypeVar("_R")


def is_tensor(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch"), "Tensor", ()))


def library(values: Values) -> Any:
    """Return torch for a tensor, and else NumPy. Call only what both spell alike."""
    return sys.modules["torch"] if is_tensor(values) else np


def stack(*parts: Values) -> Values:
    return library(parts[0]).stack(parts)


def beside(other: Values, values: Values) -> Values:
    """Return the values on the device of `other`, if that is a tensor. The host does not wait for the copy."""
    if is_tensor(values) or not is_tensor(other):
        return values
    return library(other).from_numpy(np.array(values, order="C")).to(other.device, non_blocking=True)


def take(values: Values, indices: Values) -> Values:
    """Return the values at those places of their last axis. Other axes broadcast."""
    indices = beside(values, indices)[(None,) * (values.ndim - indices.ndim)]
    return values.take_along_dim(indices, -1) if is_tensor(values) else np.take_along_axis(values, indices, -1)


def guarded(values: Values) -> Values:
    """Return the values, but let no NaN or infinity flow back through them, so an undefined score has no gradient."""
    if getattr(values, "requires_grad", False):
        values = values.clone()
        values.register_hook(lambda gradient: None if gradient is None else gradient.nan_to_num(0, 0, 0))
    return values


def decibels(signal: Values, noise: Values) -> Values:
    return 10 * (guarded(signal) / guarded(noise)).log10() if is_tensor(signal) else arrays.decibels(signal, noise)


def uncompiled(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Keep `torch.compile` out of a function, since it cannot trace our kernels."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        compiler: Any = getattr(sys.modules.get("torch"), "compiler", None)
        is_traced = hasattr(compiler, "is_compiling") and compiler.is_compiling()
        return (compiler.disable(function) if is_traced else function)(*args, **kwargs)

    return call
