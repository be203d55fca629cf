"""Reads and writes a register map, on any kind of Modbus."""

import contextlib
from collections.abc import Sequence
from time import monotonic, perf_counter

import numpy as np

from titod.controllers.channels import Channels
from titod.drivers.base import Inspection
from titod.drivers.modbus.exchange import (
    BIT_FUNCTIONS,
    EXCEPTION_FLAG,
    READ_TABLES,
    Exchange,
    ModbusRequest,
    read_request,
    write_requests,
)
from titod.drivers.modbus.registers import Block, Constant, Register, RegisterMap, Table, blocks_of
from titod.drivers.transport.link import TIMEOUTS_OF_A_SILENCE, NoAnswer
from titod.drivers.transport.linked import BOOT_SECONDS, LinkedDriver
from titod.errors import WireError

_EXCEPTIONS = {
    1: "illegal function; check each register's table, and [driver] single_writes",
    2: "illegal data address; registers count from 0 here, and from 1 in many manuals",
    3: "illegal data value; check each register's type and scale",
    4: "device failure; if its watchdog has latched, [driver] on_open can clear that at a reset",
    6: "device busy",
    10: "no path through the gateway; check [driver] device_id",
    11: "the device behind the gateway is silent; check [driver] device_id",
}
_GATEWAY_HEARD_NOTHING = 11


class ModbusDriver(LinkedDriver):
    def __init__(
        self, exchange: Exchange, registers: RegisterMap, channels: Channels, single_writes: bool
    ) -> None:
        self._exchange = exchange
        self._registers = registers
        self._single_writes = single_writes
        self._reads = [
            (read_request(block.table, block.address, block.count), block)
            for block in blocks_of(registers.sensors)
        ]
        self._writes = blocks_of(registers.written)
        self.has_enable = bool(registers.enable)
        self._beat = 0
        self._held: dict[tuple[Table, int], Sequence[int]] = {}  # by the on_change registers
        self._identity_due = self._on_open_due = False
        self._unanswered = 0  # requests in a row
        super().__init__(exchange.link, channels)

    def set_channels(self, channels: Channels) -> None:
        super().set_channels(channels)
        self._encoders = []
        for register, limits in zip(self._registers.actuators, self._limits, strict=True):
            register = register.for_limits(*limits)
            self._encoders.append((register, register.raw_limits(*limits)))

    def reset(self) -> None:
        self._enable.renew()
        self._set_up_again()

    def _set_up_again(self) -> None:
        self._on_open_due = True
        self._held.clear()

    async def take_over(self) -> list[float]:
        self._held.clear()
        async with self._link.turn:
            self._require_ready()
            return [each.decode(await self._words_in(each)) for each in self._registers.switches]

    async def inspect(self) -> Inspection:
        self._require_ready()
        sensors, transactions = self._registers.sensors, []
        found: list[Sequence[int]] = [()] * len(sensors)
        for request, block in self._reads:
            async with self._link.turn:
                began = perf_counter()
                words = request.words_in(await self._ask(request))
            asked = f"read {block.count} from {block.table} {block.address}"
            transactions.append((asked, perf_counter() - began))
            for index, place in block.members:
                found[index] = words[place]
        values = np.array(list(map(Register.decode, sensors, found)))
        return Inspection(values, list(map(Register.show, sensors, found)), transactions, found)

    async def _greet(self) -> None:
        self._unanswered = 0
        self._set_up_again()
        deadline = monotonic() + BOOT_SECONDS
        while True:
            try:
                async with self._link.turn:  # for one attempt, so that others go on meanwhile
                    return await self._check_identity()
            except NoAnswer:
                if monotonic() >= deadline or not self._link.is_open:
                    raise

    async def _check_identity(self) -> None:
        register, expected = self._registers.identity, self._registers.identity_value
        if register is not None:
            request = read_request(register.table, register.address, 1)
            if (found := request.words_in(await self._ask(request))[0]) != expected:
                raise self._link.error(
                    f"this is the wrong device: {register.place} {register.address} holds "
                    f"{found:d}, not {expected}; check the cable, or [driver] identity"
                )
        self._identity_due = False

    async def _write_on_open(self) -> None:
        for constant in self._registers.on_open:
            register = constant.register
            singly = self._single_writes and register.width == 1
            for request in write_requests(register.table, register.address, constant.words, singly):
                await self._ask(request, repeatable=False)
        self._on_open_due = False

    async def _read(self) -> list[float]:
        if self._identity_due:
            await self._check_identity()
        if self._on_open_due and self._reads:
            await self._write_on_open()
        sensors = self._registers.sensors
        values = [0.0] * len(sensors)
        for request, block in self._reads:
            words = request.words_in(await self._ask(request))
            for index, place in block.members:
                values[index] = sensors[index].decode(words[place])
        return values

    async def _write(self, u: list[float]) -> None:
        """One request that fails must not keep the safe values from the other registers."""
        if self._identity_due:
            with contextlib.suppress(NoAnswer):  # it may still hear the safe values
                await self._check_identity()
        failure, sent = None, self._link.sent
        if self._on_open_due:
            try:
                await self._write_on_open()
            except WireError as error:
                failure = error
        self._beat = (self._beat + 1) % 2**16
        pairs = zip(u, self._encoders, strict=True)
        encoded = [register.encode(value, limits) for value, (register, limits) in pairs]
        encoded.append((self._beat,))
        for block in self._writes:
            words = [word for index, _ in block.members for word in encoded[index]]
            refusal = await self._put(block, words)
            failure = failure or refusal
        if not self._enable.is_wanted:
            refusal = await self._switch(False)
            failure = failure or refusal
        if failure is not None:
            raise failure
        if self._enable.is_due:  # only behind values that have arrived
            command = self._enable.command
            if failure := await self._switch(True):
                raise failure
            self._enable.confirm(command)
        elif self._enable.is_checked and self._registers.read_back:
            self._enable.check(await self._read_switches())
        if not self._reads and (self._link.sent == sent or (self._unanswered and not self._writes)):
            await self._check_presence()

    async def _switch(self, is_on: bool) -> WireError | None:
        """Returns the first failure."""
        states = [pair[is_on] for pair in self._registers.enable]
        if not is_on and self._ending and self._ending.switches is not None:
            found = zip(self._registers.enable, self._ending.switches, strict=True)
            states = [Constant(off.register, x) for (off, on), x in found if x != on.value]
        refusals = [await self._put(state.register, state.words) for state in states]
        return next(filter(None, refusals), None)

    async def _read_switches(self) -> dict[str, bool | None]:
        """A register may be one that cannot be read, so a failure is no fault."""
        found: dict[str, bool | None] = {}
        for on in self._registers.read_back:
            register, is_on = on.register, None
            with contextlib.suppress(WireError):
                is_on = await self._words_in(register) == on.words
            found[f"the enable at {register.place} {register.address}"] = is_on
        return found

    async def _words_in(self, register: Register) -> Sequence[int]:
        request = read_request(register.table, register.address, register.width)
        return request.words_in(await self._ask(request))

    async def _put(self, place: Block | Register, words: Sequence[int]) -> WireError | None:
        """Returns the first failure."""
        key = place.table, place.address
        if place.on_change:
            if self._held.get(key) == words:
                return None
            self._held.pop(key, None)
        failure = None
        for request in write_requests(*key, words, self._single_writes):
            try:
                await self._ask(request)
            except WireError as error:
                failure = failure or error
        if place.on_change and failure is None:
            self._held[key] = words
        return failure

    async def _check_presence(self) -> None:
        """With nothing to read and nothing to change, a lost device would go unnoticed."""
        try:
            await self._words_in((*self._registers.written, *self._registers.switches)[0])
        except WireError:
            if self._unanswered or not self._link.is_open:  # a refusal shows that it is there
                raise

    async def _ask(self, request: ModbusRequest, repeatable: bool = True) -> bytes:
        link = self._link
        self._unanswered += 1
        link.addressee = self._exchange.device_id
        answer = await self._exchange.ask(request, repeatable)
        refusal = answer[1] if answer[0] & EXCEPTION_FLAG else None
        if refusal != _GATEWAY_HEARD_NOTHING:
            if self._unanswered > TIMEOUTS_OF_A_SILENCE:
                # The link has stayed open, but the device may have restarted or been exchanged.
                self._identity_due = True
                self._set_up_again()
            self._unanswered = 0
        if refusal is None:
            problem = request.problem(answer)
        else:
            meaning = _EXCEPTIONS.get(refusal, "see the device's manual")
            problem = f"was refused with exception {refusal}: {meaning}"
        if problem:
            verb = "read" if request.function in READ_TABLES else "write"
            what = "bit" if request.function in BIT_FUNCTIONS else "register"
            raise link.error(f"the {verb} at {what} {request.address} {problem}")
        return answer
