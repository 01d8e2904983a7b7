"""Reads a call of one of torch's random functions: what it draws, and how to make its result.

Each reader has the signature of torch's function, and returns None for a call that it cannot serve.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchcoop.models.catching.families import BERNOULLI, GAMMA, INTEGERS, POISSON, WEIGHTED, Family

_MOST_INTEGERS = 2**40  # beyond this, one latent number does not resolve the last digits evenly


class Call(NamedTuple):
    """A call that can be served."""

    kind: str | Family
    """The kind of variable that it draws, or a family whose kind depends on ``parameter``."""
    shape: Sequence[int]
    device: torch.device
    finish: Callable[[Tensor], Tensor]
    """Makes the result from a variable's values, or a Gaussian's base. It does not change them."""
    parameter: Tensor | None = None
    """The family's parameters along a last axis. The other axes broadcast to ``shape``."""


def read(func: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Call | None:
    """Return what a call of one of ``READERS`` draws, or None if it cannot be served."""
    named = {x: y for x, y in kwargs.items() if x not in ("generator", "requires_grad")}
    try:
        call = READERS[func](*(x for x in args if not isinstance(x, torch.Generator)), **named)
    except (TypeError, ValueError, RuntimeError, IndexError):  # torch will say what is wrong
        return None
    if call is None or 0 in call.shape or call.device.type == "meta":
        return None
    if kwargs.get("requires_grad"):
        finish = call.finish
        return call._replace(finish=lambda values: finish(values).requires_grad_())
    return call


def _into(
    target: Tensor,
    kind: str | Family,
    convert: Callable[[Tensor], Tensor] = lambda values: values,
    parameter: Tensor | None = None,
) -> Call:
    return Call(kind, target.shape, target.device, lambda x: target.copy_(convert(x)), parameter)


def _empty(like: Tensor, out: Tensor | None, shape: Sequence[int] | None = None) -> Tensor:
    shape = like.shape if shape is None else shape
    return like.new_empty(shape) if out is None else out.resize_(shape)


def _parameter(value: Tensor | float) -> Tensor:
    if isinstance(value, Tensor):
        return value.detach().unsqueeze(-1)
    return torch.tensor([value], dtype=torch.float64, device="cpu")


def _normal_(target: Tensor, mean: Any = 0.0, std: Any = 1.0) -> Call:
    is_complex = target.is_complex()

    def finish(base: Tensor) -> Tensor:  # a cast keeps the relative precision of a Gaussian's tails
        target.copy_(base).mul_(std if is_complex else std * math.sqrt(2))
        if not isinstance(mean, Tensor) and mean == 0:
            return target
        return target.add_(mean * (1 + 1j) if is_complex and not torch.is_tensor(mean) else mean)

    return Call("rayleigh" if is_complex else "normal", target.shape, target.device, finish)


def _normal(mean: Any = 0.0, std: Any = 1.0, size: Any = None, **options: Any) -> Call:
    if size is not None:
        return _normal_(torch.empty(size, **options), mean, std)
    tensors = [each for each in (mean, std) if isinstance(each, Tensor)]
    like = next((each for each in tensors if each.ndim), tensors[0])
    shape = torch.broadcast_tensors(*tensors)[0].shape
    mean, std = (x.detach().clone() if isinstance(x, Tensor) else x for x in (mean, std))
    return _normal_(_empty(like, options.get("out"), shape), mean, std)


def _uniform_(target: Tensor, *ends: float, **named: float) -> Call:
    low, high = (
        {"from": 0, "to": 1} | dict(zip(("from", "to"), ends, strict=False)) | named
    ).values()
    parts = torch.view_as_real(target) if target.is_complex() else target

    def finish(uniform: Tensor) -> Tensor:
        parts.copy_(uniform if (low, high) == (0, 1) else uniform * (high - low) + low)
        top = torch.tensor([high, low], dtype=parts.dtype, device="cpu")
        parts.clamp_(max=top[0].nextafter(top[1]).item())  # rounding must not reach the upper end
        return target

    return Call("uniform", parts.shape, target.device, finish)


def _random_(target: Tensor, *ends: int | None, **named: int | None) -> Call | None:
    given = dict(zip(("from", "to")[-len(ends) - len(named) :], ends, strict=False)) | named
    low, high = int(given.get("from") or 0), given.get("to")
    if high is None and target.is_floating_point():
        high = int(2 / torch.finfo(target.dtype).eps) + 1
    elif high is None:
        high = 2 if target.dtype is torch.bool else torch.iinfo(target.dtype).max + 1
    count = int(high) - low
    if not 0 < count <= _MOST_INTEGERS:
        return None
    return _into(target, INTEGERS, lambda x: x.long() + low if low else x, _parameter(count))


def _ends(args: Sequence[Any], named: dict[str, Any]) -> list[Any]:
    """Return ``low`` and ``high``, and take them out of the keywords."""
    return [*args, *(named.pop(name) for name in ("low", "high") if name in named)]


def _randint(*args: Any, **named: Any) -> Call | None:
    *given, size = (*args, named.pop("size")) if "size" in named else args
    ends = _ends(given, named)
    if named.get("dtype") is None and named.get("out") is None:
        named["dtype"] = torch.int64
    return _random_(torch.empty(size, **named), *ends)


def _randint_like(input: Tensor, *args: Any, **named: Any) -> Call | None:
    ends = _ends(args, named)
    return _random_(torch.empty_like(input, **named), *ends)


def _exponential_(target: Tensor, lambd: float = 1.0) -> Call:
    return _into(target, "exponential", lambda x: x if lambd == 1 else x / lambd)


def _geometric_(target: Tensor, p: float) -> Call:
    return _into(target, "exponential", lambda x: (x / -math.log1p(-p)).ceil_().clamp_(min=1))


def _log_normal_(target: Tensor, mean: float = 1.0, std: float = 2.0) -> Call:
    return _into(target, "normal", lambda x: (x.double() * (std * math.sqrt(2)) + mean).exp_())


def _cauchy_(target: Tensor, median: float = 0.0, sigma: float = 1.0) -> Call:
    return _into(target, "uniform", lambda x: median - sigma / (math.pi * x).tan_())


def _bernoulli_(target: Tensor, p: Tensor | float = 0.5) -> Call:
    return _into(target, BERNOULLI, parameter=_parameter(p))


def _bernoulli(input: Tensor, p: float | None = None, out: Tensor | None = None) -> Call:
    return _bernoulli_(_empty(input, out), input if p is None else p)


def _poisson(input: Tensor, generator: None = None) -> Call:
    return _into(torch.empty_like(input), POISSON, parameter=_parameter(input))


def _standard_gamma(input: Tensor, generator: None = None) -> Call:
    def scaled(of_mean_1: Tensor) -> Tensor:
        return (of_mean_1 * input.detach()).clamp_(min=torch.finfo(input.dtype).tiny)

    return _into(torch.empty_like(input), GAMMA, scaled, _parameter(input))


def _dirichlet(input: Tensor, generator: None = None) -> Call:
    def shares(of_mean_1: Tensor) -> Tensor:
        gammas, limits = (of_mean_1 * input.detach()).clamp_(min=1e-300), torch.finfo(input.dtype)
        return (gammas / gammas.sum(-1, keepdim=True)).clamp_(limits.tiny, 1 - limits.eps / 2)

    return _into(torch.empty_like(input), GAMMA, shares, _parameter(input))


def _multinomial(
    input: Tensor, num_samples: int, replacement: bool = False, out: Tensor | None = None
) -> Call:
    weights = input.detach()
    target = _empty(weights.new_empty(0, dtype=torch.int64), out, (*input.shape[:-1], num_samples))
    if replacement or num_samples == 1:
        return _into(target, WEIGHTED, parameter=weights.unsqueeze(-2))

    def first_to_arrive(times: Tensor) -> Tensor:
        return target.copy_((weights / times).topk(num_samples).indices)

    return Call("exponential", input.shape, input.device, first_to_arrive)


def _new(
    empty: Callable[..., Tensor], fill: Callable[[Tensor], Call], *args: Any, **named: Any
) -> Call:
    return fill(empty(*args, **named))


READERS: dict[Callable[..., Any], Callable[..., Call | None]] = {
    torch.randn: partial(_new, torch.empty, _normal_),
    torch.randn_like: partial(_new, torch.empty_like, _normal_),
    torch.rand: partial(_new, torch.empty, _uniform_),
    torch.rand_like: partial(_new, torch.empty_like, _uniform_),
    torch.randint: _randint,
    torch.randint_like: _randint_like,
    torch.normal: _normal,
    torch.bernoulli: _bernoulli,
    torch.poisson: _poisson,
    torch.multinomial: _multinomial,
    torch._standard_gamma: _standard_gamma,  # torch.distributions draws with these two
    torch._sample_dirichlet: _dirichlet,
    Tensor.bernoulli: _bernoulli,
    Tensor.multinomial: _multinomial,
    Tensor.normal_: _normal_,
    Tensor.uniform_: _uniform_,
    Tensor.random_: _random_,
    Tensor.exponential_: _exponential_,
    Tensor.geometric_: _geometric_,
    Tensor.log_normal_: _log_normal_,
    Tensor.cauchy_: _cauchy_,
    Tensor.bernoulli_: _bernoulli_,
}
"""The functions that are caught."""
