"""The base class of pipelines, channels, modulations, relays, codes and combiners.

It keeps a part consistent when a setting is assigned. It also stops a subclass from inheriting a
*claim*: a class attribute, such as ``symbolwise``, that promises something about the class's
behaviour and so permits a faster simulation or a formula.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import wraps
from itertools import chain
from numbers import Number
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

from torchcoop.core.checks import SettingError, TorchcoopWarning
from torchcoop.core.modules import uncompiled

_STORES = ("_modules", "_buffers", "_parameters", "_non_persistent_buffers_set")
_MODULE = frozenset(vars(nn.Module()))
_OURS, _USERS = "ours", "user's"  # whose constructor is running


class Recipe(NamedTuple):
    """A record of the call to a torchcoop constructor that made a part, so it can be repeated."""

    kind: type["Part"]
    arguments: dict[str, Any]
    """The arguments that the caller gave, without the defaults."""
    made: frozenset[str]
    """The names of the attributes that the constructor set."""
    lists: dict[str, Any]
    """Copies of the public lists and dicts that it set, to detect later edits in place."""
    revision: int = 0
    """How often a setting has been assigned since."""
    tables: Mapping[str, Tensor] = {}
    """Copies of the float buffers that no state dict holds, to detect edits in place."""
    helpers: Mapping[str, str] = {}
    """The public attributes of each module that it built and that is no setting, as text."""


def is_ours(kind: type) -> bool:
    """Say whether a class is torchcoop's own, rather than a user's."""
    return kind.__module__.partition(".")[0] == "torchcoop"


class Part(nn.Module):
    """A module whose keyword arguments are its settings.

    Assigning to a setting runs the constructor again, so the value is checked and all that follows
    from it is rebuilt. What the constructor derives cannot be assigned.
    """

    _claims: ClassVar[tuple[str, ...]] = ()
    """The names of the claims. Each is False on a subclass, unless that subclass sets it itself."""
    _withheld: ClassVar[frozenset[str]] = frozenset()
    """The claims that this class did not set, and that were therefore reset to False."""
    _recipe: Recipe | None = None
    _building = ""
    _own: frozenset[str] = frozenset()
    """Attributes that belong to a user's code. Assigning to them rebuilds nothing."""
    _replaced: frozenset[str] = frozenset()
    """What our constructor derived, and a user's constructor or tensor has replaced since."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        unstated = frozenset(cls._claims) - vars(cls).keys()
        # A user's own method may have the name of a later claim.
        cls._withheld = frozenset(x for x in unstated if not callable(getattr(cls, x, None)))
        for name in cls._withheld:
            setattr(cls, name, False)
        if "__init__" in vars(cls):
            cls.__init__ = _recorded(cls, cls.__init__)  # type: ignore[method-assign]

    def __setattr__(self, name: str, value: Any) -> None:
        recipe = self._recipe
        by_user = self._building == _USERS or (not self._building and isinstance(value, Tensor))
        if recipe and by_user and name in recipe.made and name not in _settings(recipe.kind):
            vars(self)["_replaced"] = self._replaced | {name}
        if recipe is None or name.startswith("_") or name == "training" or name in self._own:
            super().__setattr__(name, value)
        elif _is_live(value) or (self._building and name not in recipe.made):
            self._own |= {name}
            super().__setattr__(name, value)
        elif name in _settings(recipe.kind):
            self._rebuild({name: value})
        else:
            self._check_other(name, value, recipe)
            super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Tensor | nn.Module:
        """Also return, read-only, the settings that the constructor did not keep as attributes."""
        try:
            return super().__getattr__(name)
        except AttributeError:
            settings = _settings(self._recipe.kind) if self._recipe else {}
            if self._recipe is None or name not in settings or name in self._own:
                raise
        return _read_only(self._recipe.arguments.get(name, settings[name]))  # type: ignore[no-any-return]

    def _meanings(self) -> dict[str, Any]:
        """Return what stands for a setting in a run's identity, where its own value should not.

        A file's path stands for nothing, and so has None, if its contents are among the weights.
        """
        return {}

    def _check_other(self, name: str, value: object, recipe: Recipe) -> None:
        """Refuse an assignment to a derived attribute, and warn of one that has no effect."""
        kind, settings = type(self).__name__, ", ".join(_settings(recipe.kind)) or "none"
        if self._building or isinstance(value, Tensor | nn.Module):
            return
        if name in recipe.made:
            raise SettingError(name, f"follows from the settings of {kind}, which are {settings}")
        if is_ours(type(self)) and not hasattr(type(self), name):
            problem = f"{name} is no setting of {kind}, so it has no effect; those are {settings}"
            warnings.warn(problem, TorchcoopWarning, stacklevel=3)

    def _rebuild(self, changes: dict[str, Any]) -> None:
        """Construct again with some arguments changed. If that fails, nothing has changed."""
        assert self._recipe is not None
        kind, arguments, made, _, revision, *_ = self._recipe
        parts = {name: part for name, part in self._modules.items() if name in _settings(kind)}
        fresh = object.__new__(type(self))
        vars(fresh).update({k: v for k, v in vars(self).items() if k not in made})
        vars(fresh).update(_recipe=None, _building="")
        kind.__init__(fresh, **arguments | parts | changes)
        if (held := next(chain(self.buffers(), self.parameters()), None)) is not None:
            fresh.to(held.device)
        assert fresh._recipe is not None
        for name in made - self._own:
            delattr(self, name)
        taken = fresh._recipe.made - self._own
        vars(self).update({name: item for name, item in vars(fresh).items() if name in taken})
        for store in _STORES:
            vars(self)[store].update(vars(fresh)[store])
        self._recipe = fresh._recipe._replace(revision=revision + 1)


def check_untouched(part: Part) -> None:
    """Raise an error if a list or dict of a built-in part was edited, which rebuilds nothing."""
    lists = part._recipe.lists if part._recipe and is_ours(type(part)) else {}
    for name, value in lists.items():
        if not _is_same(vars(part)[name], value):
            raise SettingError(name, "was changed in place; assign a setting of the part instead")


def replaced(module: nn.Module) -> frozenset[str]:
    """Return the names of what our constructor derived, and a user has replaced or edited since."""
    if not isinstance(module, Part) or module._recipe is None:
        return frozenset()
    tables, helpers = module._recipe.tables.items(), module._recipe.helpers.items()
    edited = {x for x, kept in tables if _differs(module._buffers.get(x), kept)}
    edited |= {x for x, kept in helpers if _outline(module._modules.get(x)) != kept}
    edited |= {x for x, y in module._recipe.lists.items() if not _is_same(vars(module).get(x), y)}
    return module._replaced | edited


def _outline(helper: nn.Module | None) -> str:
    helper = uncompiled(helper)
    public = ((x, y) for x, y in getattr(helper, "__dict__", {}).items() if x not in _MODULE)
    plain = [(x, y) for x, y in public if x[0] != "_" and isinstance(y, Number | str | list)]
    return f"{type(helper).__name__}{plain}"


def _differs(table: Tensor | None, kept: Tensor) -> bool:
    """Compare with a copy that has not followed the part to another device or precision."""
    return table is not None and not (
        table.shape == kept.shape and table.allclose(kept.to(table), 1e-6, 0, equal_nan=True)
    )


def _snapshot(value: Any) -> Any:
    """Copy nested lists and dicts, but not the objects that they hold."""
    if isinstance(value, dict):
        return {key: _snapshot(item) for key, item in value.items()}
    return [_snapshot(item) for item in value] if isinstance(value, list) else value


def _kept(value: Any) -> Any:
    """Return a deep copy. A tensor loses its history, and an array in an open file is read."""
    try:
        return deepcopy(value)
    except (RuntimeError, TypeError):
        if isinstance(value, Mapping):
            return {key: _kept(item) for key, item in value.items()}
        if not hasattr(value, "__array__"):
            raise
        return value.detach().clone() if isinstance(value, Tensor) else value.__array__()


def _is_same(value: Any, kept: Any) -> bool:
    """Compare with a snapshot. An array or another object must be the very same one."""
    if isinstance(value, dict) and isinstance(kept, dict):
        return value.keys() == kept.keys() and all(_is_same(value[x], kept[x]) for x in kept)
    if isinstance(value, list) and isinstance(kept, list):
        return len(value) == len(kept) and all(map(_is_same, value, kept))
    return value is kept or (isinstance(value, Number | str) and bool(value == kept))


def settings_of(part: Part) -> dict[str, Any]:
    """Return a part's constructor arguments, with the defaults that the constructor filled in."""
    if part._recipe is None:
        return {}
    given = _settings(part._recipe.kind) | part._recipe.arguments
    held = vars(part) | part._modules
    return {
        name: held.get(name, value) if value is None or name in part._modules else value
        for name, value in given.items()
    }


def writes(part: object, name: str) -> bool:
    """Say whether the part defines ``name`` itself. A method that is a claim counts only then."""
    return name in vars(type(part)) or name in vars(part)


def keeps(part: object, kind: type, *methods: str) -> bool:
    """Say whether the part still has these methods as ``kind`` has them.

    A shortcut that stands for some methods of a class holds only where they are kept.
    """
    return all(
        name not in vars(part) and getattr(type(part), name) is getattr(kind, name)
        for name in methods
    )


def _settings(kind: type) -> dict[str, Any]:
    """Return the default of each argument of a class's constructor."""
    return getattr(kind.__init__, "settings", {})  # type: ignore[misc]


def _is_live(value: object) -> bool:
    """Say whether a value must be kept as it is: a method, or a tensor to be trained."""
    return inspect.isroutine(value) or (isinstance(value, Tensor) and value.requires_grad)


def _read_only(value: Any) -> Any:
    if isinstance(value, dict):
        return MappingProxyType({key: _read_only(item) for key, item in value.items()})
    return tuple(map(_read_only, value)) if isinstance(value, list) else value


def _recorded(kind: type[Part], construct: Callable[..., None]) -> Callable[..., None]:
    """Wrap a constructor, so that the outermost torchcoop constructor records a `Recipe`."""
    parameters = list(inspect.signature(construct).parameters.values())[1:]

    @wraps(construct)
    def recording(self: Part, /, *args: Any, **kwargs: Any) -> None:
        state, outer = vars(self), self._building
        first = is_ours(kind) and outer != _OURS
        before = {*state, *_MODULE, "_building"}
        state["_building"] = _OURS if is_ours(kind) else _USERS
        try:
            construct(self, *args, **kwargs)
        finally:
            state["_building"] = outer
        if first:
            given = dict(zip((each.name for each in parameters), args, strict=False)) | kwargs
            kept = {k: _kept(v) if isinstance(v, list | dict) else v for k, v in given.items()}
            made = {*state, *(name for store in _STORES for name in state[store])} - before
            lists = {k: v for k, v in state.items() if k in made and isinstance(v, list | dict)}
            public = _snapshot({k: v for k, v in lists.items() if not k.startswith("_")})
            tables = {
                name: table.detach().clone()
                for name, table in self.named_buffers(recurse=False)
                if name in self._non_persistent_buffers_set and table.is_floating_point()
            }
            built = self._modules.keys() & made - {each.name for each in parameters}
            helpers = {x: _outline(self._modules[x]) for x in built if x[0] != "_"}
            state["_recipe"] = Recipe(kind, kept, frozenset(made), public, 0, tables, helpers)

    vars(recording).update(
        settings={each.name: each.default for each in parameters}, recorded=construct
    )
    return recording
