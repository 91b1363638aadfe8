"""A recipe's parameters, and the user's choices applied to them."""

from typing import Any, TypeAlias

Params: TypeAlias = dict[str, Any]
