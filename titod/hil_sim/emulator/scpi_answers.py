"""Makes up the answers that a rig file's regular expressions describe."""

import itertools
import math
import re
import string
from collections.abc import Iterator, Sequence
from dataclasses import replace
from re import _compiler, _parser  # type: ignore[attr-defined]  # there is no public parser
from typing import Any

from titod.drivers.blocking.base import UNSCALED, Scale
from titod.drivers.blocking.scpi_text import Query

_NO_VALUE = "9.91E+37"
_CHARACTERS = f"0 {string.printable}"  # in the order in which they are tried
_MOST_ORDERS = 24
_FORMS = (
    *(f"{sign}.{digits}f" for digits in range(6, -1, -1) for sign in ("", "+")),
    *(f"{sign}.{digits}{e}" for digits in range(8, 0, -1) for sign in ("+", "") for e in "Ee"),
)


class AnswerForm:
    """The answer that some queries share. Raises ValueError if none suits them all."""

    def __init__(self, queries: Sequence[Query]) -> None:
        self._queries = [replace(q, scale=UNSCALED, raw_unit="", sensor_unit="") for q in queries]
        for example in _examples(queries):
            spans = [_span(query, example) for query in queries]
            self._example, self._spans = example, [span for span in spans if span is not None]
            places = {(query.field, query.pattern) for query in queries}
            ends = [end for span in sorted(set(self._spans)) for end in span]
            is_apart = len(ends) == 2 * len(places) and ends == sorted(ends)
            if None not in spans and is_apart:
                self._texts = {span: example[slice(*span)] for span in self._spans}
                low, high = (self._line_with([raw] * len(queries)) for raw in (1.0, 2.0))
                # What 1 and 2 are read as, through the scale and any unit in the pattern.
                pairs = [(query.value_in(low), query.value_in(high)) for query in queries]
                self._scales = [
                    Scale(b - a, 2 * a - b)
                    for a, b in pairs
                    if a is not None and b is not None and abs(b - a) > 0
                ]
                if len(self._scales) == len(queries):
                    return
        raise ValueError

    def line(self, values: Sequence[float]) -> str:
        """With each query's value, as exactly as its pattern can carry it."""
        return self._line_with(list(map(Scale.to_raw, self._scales, values)))

    def _line_with(self, raw: Sequence[float]) -> str:
        for query, span, value in zip(self._queries, self._spans, raw, strict=True):
            if query.pattern is None or not math.isfinite(value):
                self._texts[span] = f"{value:+.8E}" if math.isfinite(value) else _NO_VALUE
                continue
            for text in _spellings(value, span[1] - span[0]):
                self._texts[span] = text
                if query.value_in(self._joined()) == float(text.replace(",", ".")):
                    break
            else:
                self._texts[span] = _NO_VALUE
        return self._joined()

    def _joined(self) -> str:
        line = self._example
        for (start, end), text in sorted(self._texts.items(), reverse=True):
            line = line[:start] + text + line[end:]
        return line


def _spellings(value: float, width: int) -> Iterator[str]:
    for form in _FORMS:
        text = format(value, form)
        yield from dict.fromkeys((text, text.replace(".", ","), text.zfill(width)))


def _span(query: Query, answer: str) -> tuple[int, int] | None:
    if query.pattern is not None:
        found = re.search(query.pattern, answer)
    else:
        found = re.match(rf"(?:[^,;]*[,;]){{{(query.field or 1) - 1}}}([^,;]*)", answer)
    return found.span(1) if found and found[1] else None


def _examples(queries: Sequence[Query]) -> Iterator[str]:
    """One pattern may describe the whole line, or each may describe a part."""
    fields = [query.field or 1 for query in queries if query.pattern is None]
    parts = [",".join("0" * max(fields))] if fields else []
    parts += dict.fromkeys(text_matching(q.pattern) for q in queries if q.pattern is not None)
    yield from parts
    for order in itertools.islice(itertools.permutations(parts), _MOST_ORDERS):
        yield from (separator.join(order) for separator in (" ", ",", " ,", ";"))


def text_matching(pattern: str) -> str:
    """A short one. It may fail to match where the pattern looks ahead or refers back."""
    return _text_of(_parser.parse(pattern))


def _text_of(items: Any) -> str:
    text = ""
    for operation, argument in items:
        match operation.name:
            case "SUBPATTERN":
                text += _text_of(argument[-1])
            case "BRANCH":
                text += _text_of(argument[1][0])
            case "MAX_REPEAT" | "MIN_REPEAT" | "POSSESSIVE_REPEAT":
                least, most, item = argument
                text += _text_of(item) * min(max(least, most > 1), 256)
            case "LITERAL":
                text += chr(argument)
            case "ANY" | "NOT_LITERAL" | "IN":
                one = _compiler.compile(_parser.SubPattern(items.state, [(operation, argument)]))
                text += next(filter(one.match, _CHARACTERS), "")
            case "ASSERT":
                text += _text_of(argument[1])
    return text
