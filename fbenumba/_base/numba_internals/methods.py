"""Methods that compiled code can call on chosen NamedTuple classes.

Numba gives all named tuples the same two type classes, so its `overload_method` would claim a
name on everyone's, and hide a user's field of that name. This answers for the chosen classes alone.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.imputils import lower_constant
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import models, register_model


class Linked(types.Dispatcher):  # type: ignore[misc]
    """A function that may be an argument. Numba's own type would embed its address, uncacheably."""


register_model(Linked)(models.OpaqueModel)


@lower_constant(Linked)
def _no_value(context: Any, builder: Any, kind: Linked, value: Any) -> Any:
    return context.get_dummy_value()


class Method(types.BoundFunction):
    """The type of ``this.method``: a call of a compiled function, with `this` put first."""

    def __init__(self, dispatcher: Any, this: Any) -> None:
        self.callee = callee = types.Dispatcher(dispatcher)

        class Call(AbstractTemplate):
            key = dispatcher

            def generic(self, arguments: Any, keywords: Any) -> Any:
                return callee.get_call_type(self.context, (this, *arguments), keywords).as_method()

        super().__init__(Call, this)

    def copy(self, this: Any) -> Method:
        return Method(self.typing_key, this)

    def get_impl_key(self, signature: Any) -> Any:
        return self.callee.get_impl_key(signature)


register_model(Method)(lambda models, method: models[method.this])


def install(find: Callable[[type, str], Any]) -> None:
    """Resolve ``value.name`` to the dispatcher ``find(type(value), name)``, unless that is None."""
    # These are asked before their common base, where a user's own overloads may have our names.
    for kind in (types.NamedTuple, types.NamedUniTuple):

        @infer_getattr
        class Methods(AttributeTemplate):
            key = kind

            def generic_resolve(self, this: Any, name: str) -> Method | None:
                dispatcher = find(this.instance_class, name)
                return None if dispatcher is None else Method(dispatcher, this)
