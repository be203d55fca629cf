"""An instrument with the rig file's commands and queries, and no others."""

import re

from titod.config.drivers.scpi import ScpiSection
from titod.config.view import RigView
from titod.drivers.blocking.scpi_text import NUMBER, PLACEHOLDER
from titod.errors import InputError
from titod.hil_sim.emulator.bench import Terminals
from titod.hil_sim.emulator.device import Device, DeviceRequest
from titod.hil_sim.emulator.scpi_answers import AnswerForm, text_matching

_REFUSAL = '-113,"Undefined header"'
# The rig file has a pattern for a confirmation. The first of these that fits it is sent.
_USUAL_CONFIRMATIONS = ("1", '+0,"No error"', '0,"No error"', "OK", "0", "ACK")


class ScpiDevice(Device[str]):
    def __init__(self, terminals: Terminals, section: ScpiSection, rig: RigView) -> None:
        super().__init__(terminals, len(section.enable))
        self._section = section
        self._queries, self._settings = section.queries(rig), section.commands(rig)
        self._forms: dict[str, AnswerForm] = {}
        for text in {query.text for query in self._queries}:
            try:
                self._forms[text] = AnswerForm([q for q in self._queries if q.text == text])
            except ValueError:
                raise InputError(
                    f"{rig.path}: the emulator cannot make up an answer to {text} that suits each "
                    "of its sensors; let one `pattern` spell out the whole line"
                ) from None
        self._request = re.compile(rf"[\r\n]*({self._any_request()})".encode())

    def take_request(self, buffer: bytearray) -> DeviceRequest[str] | None:
        if (found := self._request.match(bytes(buffer))) is None:
            return None
        del buffer[: found.end()]
        line = found[1].decode("latin-1").rstrip("\r\n")
        if any(line == query.text for query in self._queries):
            return DeviceRequest("read", found.end(), line)
        is_write = self._values_in(line) or line == self._section.confirmation
        return DeviceRequest("write" if is_write else "other", found.end(), line)

    def answer(self, content: str) -> bytes:
        section = self._section
        if asked := [i for i, query in enumerate(self._queries) if query.text == content]:
            return self._line(self._readings(content, asked))
        if content == section.identity_query:
            return self._line(f"titod,{section.identity or 'emulator'},0,1")
        if content == section.confirmation:
            return self._line(_fitting(section.confirm_answer))
        for setting, held in zip(self._settings, self.terminals.u, strict=True):
            if content == setting.query:
                return self._line(f"{setting.scale.to_raw(held):+.8E}")
        if values := self._values_in(content):
            self.terminals.write(values)
        for index, switch in enumerate(section.enable):
            if content == switch.query:
                return self._line(str(int(self.terminals.switches[index])))
            if content in (switch.on, switch.off):
                self.terminals.switch({index: content == switch.on})
        answer = section.command_answer
        return b"" if answer is None else self._line(_fitting(answer))

    def refuse(self, content: str) -> bytes:
        is_answered = self._section.command_answer is not None or not self._values_in(content)
        return self._line(_REFUSAL) if is_answered else b""

    def answer_as_stranger(self, content: str) -> bytes:
        is_greeting = content == self._section.identity_query
        return self._line("Another,instrument,0,1") if is_greeting else b""

    def _values_in(self, line: str) -> dict[int, float]:
        values = (setting.value_in(line) for setting in self._settings)
        return {index: value for index, value in enumerate(values) if value is not None}

    def _any_request(self) -> str:
        """With no ending, requests can be told apart only by their known texts."""
        section = self._section
        if section.write_ending:
            return r"[^\r\n]+[\r\n]"
        texts = [*self._forms, section.identity_query, section.confirmation, *section.on_open]
        texts += [text or "" for each in section.enable for text in (each.on, each.off, each.query)]
        splits = [PLACEHOLDER.split(setting.template) for setting in self._settings]
        commands = [rf"{re.escape(start)}\s*{NUMBER}{re.escape(end)}" for start, _, end in splits]
        longest_first = sorted(filter(None, texts), key=len, reverse=True)
        return "|".join([*commands, *map(re.escape, longest_first)])

    def _readings(self, text: str, asked: list[int]) -> str:
        readings = self.terminals.read(asked)
        return self._forms[text].line([self._queries[i].scale.to_raw(readings[i]) for i in asked])

    def _line(self, text: str) -> bytes:
        return (text + self._section.read_ending).encode()


def _fitting(pattern: str) -> str:
    return next(
        (text for text in _USUAL_CONFIRMATIONS if re.match(pattern, text)), None
    ) or text_matching(pattern)
