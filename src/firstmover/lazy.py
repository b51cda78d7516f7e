"""`cached_property` as Python 3.12 has it.

In 3.11 all instances of a class share one lock, so threads on different games would take turns.
"""

import functools
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            # An override that reads super()'s value must replace what that stored.
            value = vars(instance)[self.attrname] = self.func(instance)
            return value


def forget(instance: object) -> None:
    """Drop what an object's cached properties have worked out."""
    for name, attribute in vars(type(instance)).items():
        if isinstance(attribute, cached_property):
            vars(instance).pop(name, None)
