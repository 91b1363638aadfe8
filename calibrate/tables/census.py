"""Questions about a whole file, answered alike when it is read in blocks of rows.

A check that looks across rows asks `over_blocks`, with the evidence of its own rows. A block is
first answered from that alone, and is read again if all the blocks together answer otherwise.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Evidence = TypeVar("Evidence")
Answer = TypeVar("Answer")


class NeedsWholeError(Exception):
    """Parts of this table might not give what the whole of it gives, so it must be held whole."""


class Census:
    """What each block of one file has shown, and what it was told."""

    def __init__(self) -> None:
        self._shown: dict[int, dict[Hashable, Any]] = {}
        self._told: dict[int, dict[Hashable, Any]] = {}
        self._deciders: dict[Hashable, Callable[[list[Any]], Any]] = {}
        self._answers: dict[Hashable, Any] = {}
        self._block = 0

    @contextmanager
    def reading(self, block: int) -> Iterator[None]:
        """Within this, questions come from that block, whose earlier ones are forgotten."""
        self._block, self._shown[block], self._told[block] = block, {}, {}
        before = _CENSUS.set(self)
        try:
            yield
        finally:
            _CENSUS.reset(before)

    def ask(self, question: Hashable, evidence: Any, decide: Callable[[list[Any]], Any]) -> Any:
        """The answer of the last count, or else the block's own."""
        answer = self._answers[question] if question in self._answers else decide([evidence])
        self._shown[self._block][question], self._told[self._block][question] = evidence, answer
        self._deciders[question] = decide
        return answer

    def count(self) -> set[int]:
        """Answer each question from all the evidence. Returns the blocks that were misled."""
        self._answers = {}
        for question, decide in self._deciders.items():
            if evidence := [shown[question] for shown in self._shown.values() if question in shown]:
                self._answers[question] = decide(evidence)
        return {
            block
            for block, told in self._told.items()
            if any(answer != self._answers[question] for question, answer in told.items())
        }


_CENSUS: ContextVar[Census | None] = ContextVar("census", default=None)


def over_blocks(
    question: Hashable, evidence: Evidence, decide: Callable[[list[Evidence]], Answer]
) -> Answer:
    """Decide something for a whole table, of which only one block may be at hand.

    Args:
        question: Its name, which is the same in every block. If a block asks twice, its later
            evidence counts.
        evidence: What these rows show. It is kept, so it should be small.
        decide: From the evidence of each block that asks, in the file's order, to an answer that
            `==` can compare. A table that is read whole is one block.
    """
    census = _CENSUS.get()
    return decide([evidence]) if census is None else census.ask(question, evidence, decide)


def is_in_blocks() -> bool:
    """Whether the table that is being read is only a block of its file."""
    return _CENSUS.get() is not None


def require_whole(reason: str) -> None:
    """For a step that cannot be taken block by block."""
    if is_in_blocks():
        raise NeedsWholeError(reason)


def united(sets: list[set[Evidence]]) -> set[Evidence]:
    """All that any block shows."""
    return set().union(*sets)


def unanimous(proofs: list[Any]) -> Any:
    """What every block says that says anything."""
    if len(said := {proof for proof in proofs if proof is not None}) > 1:
        raise NeedsWholeError("its blocks disagree")
    return next(iter(said), None)
