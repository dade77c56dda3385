"""What latent models, families and priors share: a registry of names, and the rule for a subclass's overrides.

A built-in class has shortcuts, such as exact derivatives or a determinant in closed form, which hold only for its own
density. Where a user's subclass changes that density, the shortcuts that it inherits are stale, and the protocol's
generic versions take their place.
"""

import copy
from collections.abc import Callable, Collection, Mapping
from functools import cached_property, partial
from inspect import isfunction
from typing import TypeVar

from pyinla.errors import warn

_Member = TypeVar("_Member")

#: Stands for any method that a built-in class has beyond its protocol, in lists of what a member depends on.
HELPERS = "helpers"


def is_built_in(kind: type) -> bool:
    """Whether pyinla itself defines the class."""
    return kind.__module__.startswith("pyinla.")


class Registry(dict[str, type[_Member]]):
    """Classes by name. `noun` says in messages what they are, and `spelling` maps equivalent names to one."""

    def __init__(self, noun: str, spelling: Callable[[str], str]) -> None:
        self.noun, self.spelling = noun, spelling
        self._built_in: set[str] = set()

    def add(self, kind: type[_Member]) -> None:
        """Register a class under the `names` that it sets itself, and not under those that it inherits."""
        for given in vars(kind).get("names", ()):
            name = self._key(given)
            if is_built_in(kind):
                self._built_in.add(name)
            elif name in self._built_in:
                warn(
                    f"The class {kind.__name__} replaces the built-in {self.noun} {name!r} in all later fits."
                    " To keep both, give it other names."
                )
            self[name] = kind

    def find(self, name: str) -> type[_Member] | None:
        """The class of this name in any of its spellings, or None."""
        return self.get(self._key(name))

    def _key(self, name: str) -> str:
        if name in self:
            return name
        spelled = self.spelling(name)
        return next((key for key in self if self.spelling(key) == spelled), name)


def overrides(kind: type, protocol: type) -> dict[str, int]:
    """The members that a user's classes redefine, each with the place in ``kind.__mro__`` of its latest definition.

    A first definition, which replaces only the generic version in `protocol`, counts if a built-in class other than
    `protocol` is a parent. Methods that such a parent adds to the protocol count as `HELPERS`.
    """
    found: dict[str, int] = {}
    for place, own in enumerate(kind.__mro__):
        parents = [each for each in kind.__mro__[place + 1 :] if each not in protocol.__mro__]
        built_in = [each for each in parents if is_built_in(each)]
        for name in () if is_built_in(own) else vars(own):
            if name in vars(protocol) and (built_in or any(name in vars(each) for each in parents)):
                found.setdefault(name, place)
            elif not name.startswith("__") and any(isfunction(vars(each).get(name)) for each in built_in):
                found.setdefault(HELPERS, place)
    return found


def stale_members(kind: type, protocol: type, sources: Mapping[str, Collection[str]]) -> list[str]:
    """The members that `kind` inherits from before an override of one of the `sources` that they follow from."""
    changed = overrides(kind, protocol)
    return [
        name
        for name, needed in sources.items()
        if any(changed[source] < _defined_at(kind, name) for source in needed if source in changed)
    ]


def _defined_at(kind: type, name: str) -> int:
    return next(place for place, each in enumerate(kind.__mro__) if name in vars(each))


def stand_in(original: _Member, protocol: type) -> _Member:
    """A copy of `original` whose methods still run on it, so that ``super()`` there finds the parent unchanged."""
    twin = copy.copy(original)
    # From Python 3.14 a class also holds a function that makes its annotations, which is no method.
    methods = [name for name, member in vars(protocol).items() if isfunction(member) and "__annotate" not in name]
    vars(twin).update({name: getattr(original, name) for name in methods})
    return twin


def make_generic(twin: object, protocol: type, names: Collection[str]) -> None:
    """Give `twin` the protocol's own versions of these members, in order."""
    for name in names:
        member = vars(protocol)[name]
        if isinstance(member, cached_property):
            vars(twin)[name] = member.func(twin)
        else:
            vars(twin)[name] = partial(member, twin) if isfunction(member) else member
