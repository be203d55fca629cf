"""`kind = "opc-ua"`: the variables of an OPC UA server."""

import math
import os
from pathlib import Path
from typing import Literal, Self

from pydantic import PositiveFloat

from titod.config.channels import Actuator, WiredState
from titod.config.drivers.blocking import (
    PROCESS_SECONDS,
    BlockingSection,
    each_given,
    require_extra,
)
from titod.config.points import NodeId, OpcUaNode
from titod.config.section import (
    Credential,
    KeyProblem,
    OneLine,
    Section,
    default,
    optional,
    required,
)
from titod.config.view import RigView
from titod.drivers.blocking.opc_ua import OpcUaSettings, OpcUaSwitch, Variable
from titod.drivers.blocking.opc_ua_session import OpcUaSecurity
from titod.support.text_file import read_bytes

_MODES = {"sign": "Sign", "sign-and-encrypt": "SignAndEncrypt"}
_CERTIFICATE_KEYS = ("cert_file", "key_file", "server_cert_file")
_MOST_SWITCHES = 64
_EXAMPLE = 'opc_ua = { node = "ns=2;s=Oven.Heater" }'


class EnableVariable(Section):
    node: NodeId = required("The variable's node id.")
    on: float = default(1, "Written once, on entering manual or auto mode; 1 is true.")
    off: float = default(0, "Its value in any other mode, and at the end.")
    read_back: bool = default(
        True, "Trip if the server takes `on` away. False for a bit that clears itself."
    )


class OpcUaSection(BlockingSection):
    kind: Literal["opc-ua"] = required("An OPC UA server, as many PLCs have.")
    endpoint: str = required(
        "As in opc.tcp://192.168.0.1:4840, with no user or password in it.",
        pattern=r"^opc\.tcp://([\w.-]+|\[[\w:.%]+\]):\d{1,5}(/[!-~]*)?$",
        max_length=512,
    )
    username: str | None = optional("The user. Default: anonymous.", max_length=256)
    password_file: OneLine | None = optional("A file whose first line is the password.")
    password_credential: Credential | None = optional(
        "The name of a systemd credential that holds the password."
    )
    security: Literal["none", "sign", "sign-and-encrypt"] | None = optional(
        "Default: sign-and-encrypt if there is a `cert_file`, and none if not."
    )
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = default(
        "Basic256Sha256", "The ciphers, of those that the server offers."
    )
    cert_file: OneLine | None = optional("This client's certificate, as PEM or DER.")
    key_file: OneLine | None = optional("Its private key, with no passphrase.")
    server_cert_file: OneLine | None = optional("The server's certificate; no other is accepted.")
    enable: list[EnableVariable] = default(
        list, "Written after the actuators.", max_length=_MOST_SWITCHES
    )
    max_age: PositiveFloat | Literal[False] | None = optional(
        "Seconds. A value with an older time stamp is a failed reading; false for no "
        "limit. By default only a value that is over 60 s old when it first arrives has failed."
    )

    keys_that_exclude = (("password_file", "password_credential"),)

    def check_keys(self) -> None:
        if bool(self.username) != bool(self.password_file or self.password_credential):
            raise KeyProblem("username and password_file go together; give both, or neither")
        given = [key for key in _CERTIFICATE_KEYS if getattr(self, key)]
        if given and self.security == "none":
            raise KeyProblem('has no effect with security = "none"; remove one', given[0])
        if (given or self.security in _MODES) and len(given) < len(_CERTIFICATE_KEYS):
            missing = " and ".join(key for key in _CERTIFICATE_KEYS if key not in given)
            raise KeyProblem(f"a secure connection also needs {missing}; add that")

    def address(self, rig: RigView) -> str:
        """A server takes many clients, so two rigs conflict only if they drive one variable."""
        driven = min((actuator.node for actuator in self.variables(rig)[1]), default=None)
        driven = None if rig.rig.watch else driven
        return f"{self.endpoint} {driven or f'read by {rig.rig.name}'}"

    def without_writes(self) -> Self:
        return self.model_copy(update={"enable": []})

    def own_readback(self, actuator: Actuator) -> dict[str, OpcUaNode]:
        return {"opc_ua": actuator.opc_ua} if actuator.opc_ua else {}

    def check_against(self, rig: RigView) -> None:
        written = [actuator.node for actuator in self.variables(rig)[1]]
        for index, node in enumerate(written):
            if node in written[:index] or any(node == switch.node for switch in self.enable):
                problem = "is written twice; give each actuator a variable of its own"
                raise KeyProblem(problem, "actuators", index, "opc_ua", "node")

    def warnings(self, rig: RigView) -> list[str]:
        if self.username and not self.cert_file:
            return ["[driver]: with no certificates, the password goes to whoever answers there"]
        return []

    def longest_waits(self, rig: RigView) -> tuple[float, float]:
        each = self.answer_time(rig)
        return each + PROCESS_SECONDS, (1 + bool(self.enable)) * each + PROCESS_SECONDS

    def variables(self, rig: RigView) -> tuple[list[Variable], list[Variable]]:
        sensors = each_given([sensor.opc_ua for sensor in rig.sensors], "sensors", _EXAMPLE)
        actuators = each_given([a.opc_ua for a in rig.actuators], "actuators", _EXAMPLE)
        return (
            [
                Variable(point.node, point.to_scale(), not isinstance(sensor, WiredState))
                for point, sensor in zip(sensors, rig.sensors, strict=True)
            ],
            [Variable(point.node, point.to_scale()) for point in actuators],
        )

    def settings(self, rig: RigView) -> OpcUaSettings:
        require_extra("opc-ua", "asyncua")
        files = [rig.resolve(name) for key in _CERTIFICATE_KEYS if (name := getattr(self, key))]
        password_file = rig.resolve(self.password_file) if self.password_file else None
        for path in filter(None, (*files, password_file)):
            read_bytes(path, 1)
        if self.password_credential:  # it exists only inside the systemd unit
            folder = os.environ.get("CREDENTIALS_DIRECTORY", "$CREDENTIALS_DIRECTORY")
            password_file = Path(folder) / self.password_credential
        mode = _MODES.get(self.security or "", _MODES["sign-and-encrypt"])
        return OpcUaSettings(
            self.endpoint,
            self.answer_time(rig),
            self.username,
            password_file,
            OpcUaSecurity(mode, self.policy, *files) if files else None,
            *self.variables(rig),
            [OpcUaSwitch(s.node, s.off, s.on, s.read_back) for s in self.enable],
            math.inf if self.max_age is False else self.max_age,
        )
