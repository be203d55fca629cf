"""An OPC UA server with the rig file's variables, and no security.

It uses the messages of asyncua but not its server, whose requests could not be made to fail one
by one. It reads and writes, and does not browse or subscribe.
"""

import math
import struct
from datetime import UTC, datetime
from typing import Any, NamedTuple

import asyncua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary, struct_to_binary

from titod.config.drivers.opc_ua import OpcUaSection
from titod.config.view import RigView
from titod.hil_sim.emulator.bench import Terminals
from titod.hil_sim.emulator.device import Device, DeviceRequest

ua: Any = asyncua.ua  # its annotations ask for a wrapper around every number
_HEADER = struct.Struct("<3scI")  # the message's type, F for its last chunk, and its size
_MOST_BYTES = 4096  # as much as the responder keeps
_MOST_NODES = 16  # in one request, so that it fits
_NO_SECURITY = "http://opcfoundation.org/UA/SecurityPolicy#None"
_CHANNEL = 1
_SERVICES = (
    *("OpenSecureChannel", "GetEndpoints", "CreateSession", "ActivateSession", "CloseSession"),
    *("Read", "Write"),
)
_REQUESTS = {getattr(ua, f"{name}Request")().TypeId: name for name in _SERVICES}


class UaMessage(NamedTuple):
    kind: bytes
    head: bytes = b""  # the security and sequence headers, which the answer repeats
    service: str = ""  # empty for one that is not served
    request: Any = None


class OpcUaDevice(Device[UaMessage]):
    def __init__(self, terminals: Terminals, section: OpcUaSection, rig: RigView) -> None:
        super().__init__(terminals, len(section.enable))
        self._endpoint = section.endpoint
        sensors, actuators = section.variables(rig)
        names = [each.node for each in (*sensors, *actuators)] + [s.node for s in section.enable]
        uris = [name[4:].partition(";")[0] for name in names if name.startswith("nsu=")]
        self._namespaces = ["http://opcfoundation.org/UA/", "urn:titod", *dict.fromkeys(uris)]
        self._sensors = {self._id(v.node): (i, v.scale) for i, v in enumerate(sensors)}
        self._actuators = {self._id(v.node): (i, v.scale) for i, v in enumerate(actuators)}
        self._switches = {self._id(s.node): (i, s) for i, s in enumerate(section.enable)}

    def take_request(self, buffer: bytearray) -> DeviceRequest[UaMessage] | None:
        while len(buffer) >= _HEADER.size:
            kind, _, size = _HEADER.unpack_from(buffer)
            if kind not in (b"HEL", b"OPN", b"MSG") or not _HEADER.size < size <= _MOST_BYTES:
                del buffer[0]
                continue
            if len(buffer) < size:
                break
            body, buffer[:size] = bytes(buffer[_HEADER.size : size]), b""
            try:
                message = _decoded(kind, body)
            except Exception:  # noqa: BLE001 - asyncua has no base class for what it raises
                continue
            if message.service == "Read" and self._asked(message.request.Parameters):
                return DeviceRequest("read", size, message)
            return DeviceRequest("write" if message.service == "Write" else "other", size, message)
        return None

    def answer(self, content: UaMessage) -> bytes:
        if content.kind == b"HEL":
            return _frame(b"ACK", struct.pack("<5I", 0, 2**16, 2**16, 0, 0))
        if not content.service:
            return _fault(content, "BadServiceUnsupported")
        response = getattr(ua, f"{content.service}Response")()
        asked: Any = getattr(content.request, "Parameters", None)
        match content.service:
            case "OpenSecureChannel":
                token = response.Parameters.SecurityToken
                token.ChannelId, token.RevisedLifetime = _CHANNEL, asked.RequestedLifetime
            case "GetEndpoints":
                response.Endpoints = [self._offer()]
            case "CreateSession":
                response.Parameters.RevisedSessionTimeout = asked.RequestedSessionTimeout
                response.Parameters.ServerEndpoints = [self._offer()]
            case "Read":
                response.Results = self._read(asked)
            case "Write":
                response.Results = self._write(asked)
        return _answer(content, response)

    def refuse(self, content: UaMessage) -> bytes:
        return (
            self.answer(content) if content.kind != b"MSG" else _fault(content, "BadOutOfService")
        )

    def confirm_wrongly(self, content: UaMessage) -> bytes:
        return _answer(content, ua.WriteResponse())

    def answer_as_stranger(self, content: UaMessage) -> bytes:
        if content.service in ("Read", "Write"):
            return _fault(content, "BadNodeIdUnknown")
        return self.answer(content)

    def _id(self, name: str) -> Any:
        if name.startswith("nsu="):
            uri, _, rest = name[4:].partition(";")
            name = f"ns={self._namespaces.index(uri)};{rest}"
        return ua.NodeId.from_string(name)

    def _offer(self) -> Any:
        return ua.EndpointDescription(
            self._endpoint,
            SecurityMode=ua.MessageSecurityMode.None_,
            SecurityPolicyUri=_NO_SECURITY,
            UserIdentityTokens=[ua.UserTokenPolicy("anonymous", ua.UserTokenType.Anonymous)],
        )

    def _asked(self, parameters: Any) -> list[int]:
        """The sensors whose values a read is for."""
        nodes = [x.NodeId for x in parameters.NodesToRead if x.AttributeId == ua.AttributeIds.Value]
        return [self._sensors[node][0] for node in nodes if node in self._sensors]

    def _read(self, parameters: Any) -> list[Any]:
        ids, now, asked = ua.ObjectIds, datetime.now(UTC), self._asked(parameters)
        readings = self.terminals.read(asked) if asked else [0.0] * len(self.terminals.sensors)
        own = {node: scale.to_raw(readings[i]) for node, (i, scale) in self._sensors.items()}
        own |= {n: scale.to_raw(self.terminals.u[i]) for n, (i, scale) in self._actuators.items()}
        is_on = self.terminals.switches
        own |= {node: s.on if is_on[i] else s.off for node, (i, s) in self._switches.items()}
        standard = {
            ids.Server_NamespaceArray: self._namespaces,
            ids.Server_ServerStatus_State: 0,
            ids.Server_ServerStatus_CurrentTime: now,
            ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead: _MOST_NODES,
            ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite: _MOST_NODES,
        }
        known = {ua.NodeId(number): value for number, value in standard.items()}
        known |= {node: float(value) for node, value in own.items()}
        results = []
        for item in parameters.NodesToRead:
            value = {
                ua.AttributeIds.Value: known.get(item.NodeId),
                ua.AttributeIds.DataType: ua.NodeId(ids.Double),
                ua.AttributeIds.ValueRank: -1,
            }.get(item.AttributeId)
            if item.NodeId not in known or value is None:
                why = "BadAttributeIdInvalid" if item.NodeId in known else "BadNodeIdUnknown"
                results.append(ua.DataValue(StatusCode=_status(why)))
            elif isinstance(value, float) and math.isnan(value):
                results.append(ua.DataValue(StatusCode=_status("BadSensorFailure")))
            else:
                results.append(ua.DataValue(ua.Variant(value), SourceTimestamp=now))
        return results

    def _write(self, parameters: Any) -> list[Any]:
        values, switches, results = {}, {}, []
        for item in parameters.NodesToWrite:
            node, value, status = item.NodeId, item.Value.Value.Value, "Good"
            if not (isinstance(value, float) and math.isfinite(value)):
                status = "BadTypeMismatch"
            elif node in self._actuators:
                index, scale = self._actuators[node]
                values[index] = scale.to_value(value)
            elif node in self._switches:
                index, switch = self._switches[node]
                switches[index] = value == switch.on
            else:
                status = "BadNotWritable" if node in self._sensors else "BadNodeIdUnknown"
            results.append(_status(status))
        if values:
            self.terminals.write(values)
        self.terminals.switch(switches)
        return results


def _decoded(kind: bytes, body: bytes) -> UaMessage:
    if kind == b"HEL":
        return UaMessage(kind)
    data = Buffer(body[4:])
    security = ua.AsymmetricAlgorithmHeader if kind == b"OPN" else ua.SymmetricAlgorithmHeader
    struct_from_binary(security, data)
    struct_from_binary(ua.SequenceHeader, data)
    head = body[4 : len(body) - len(data)]
    service = _REQUESTS.get(nodeid_from_binary(data.copy()), "")
    # Every request begins as the plainest one does.
    request = struct_from_binary(getattr(ua, f"{service or 'CloseSecureChannel'}Request"), data)
    return UaMessage(kind, head, service, request)


def _status(name: str) -> Any:
    return ua.StatusCode(getattr(ua.StatusCodes, name))


def _fault(message: UaMessage, status: str) -> bytes:
    fault = ua.ServiceFault()
    fault.ResponseHeader.ServiceResult = _status(status)
    return _answer(message, fault)


def _answer(message: UaMessage, response: Any) -> bytes:
    response.ResponseHeader.RequestHandle = message.request.RequestHeader.RequestHandle
    body = struct.pack("<I", _CHANNEL) + message.head + struct_to_binary(response)
    return _frame(message.kind, body)


def _frame(kind: bytes, body: bytes) -> bytes:
    return _HEADER.pack(kind, b"F", _HEADER.size + len(body)) + body
