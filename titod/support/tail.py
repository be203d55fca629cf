"""A bounded list that several readers follow, each at its own pace."""

from collections import deque
from itertools import islice
from typing import Generic, TypeVar

T = TypeVar("T")


class Tail(Generic[T]):
    """The newest items of a list that only grows. They keep their indices in that list."""

    def __init__(self, length: int) -> None:
        self.items: deque[T] = deque(maxlen=length)
        self.count = 0

    def append(self, item: T) -> None:
        self.items.append(item)
        self.count += 1

    def last(self, count: int) -> list[T]:
        return list(islice(reversed(self.items), count))[::-1]

    def after(self, seen: int, most: int) -> tuple[list[T], int]:
        """What a reader who has seen so many gets next, and how many it has then seen."""
        unseen = min(max(self.count - seen, 0), len(self.items))
        left = max(unseen - most, 0)
        return list(islice(reversed(self.items), left, unseen))[::-1], self.count - left
