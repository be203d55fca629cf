"""`[mqtt]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from titod.config.section import KeyProblem, Section

_NO_CONTROL_CHARACTERS = r"^[^\x00-\x1f\x7f]+$"


class MqttSection(Section):
    host: str = Field(
        "127.0.0.1",
        pattern=r"^[A-Za-z0-9_.:%-]{1,253}$",
        description="The broker's name or address.",
    )
    port: int | None = Field(
        None, ge=1, le=65535, description="The broker's port; else 1883, or 8883 with `tls`."
    )
    protocol: Literal["auto", "5", "3.1.1"] = Field(
        "auto", description="The version of MQTT; auto is 5, or 3.1.1 if the broker lacks that."
    )
    rate: float = Field(
        10.0,
        ge=0.001,
        le=2000,
        description="Telemetry messages per second, rounded to a whole number of periods.",
    )
    commands: bool = Field(
        False, description="Obey commands on `set`. Whoever may publish there can move the rig."
    )
    command_rate: float = Field(
        20.0, ge=1, le=1000, description="Commands per second beyond which they are refused."
    )
    keepalive: int = Field(
        5, ge=1, le=600, description="Seconds of silence after which the connection is tested."
    )
    username: str | None = Field(
        None, max_length=256, pattern=_NO_CONTROL_CHARACTERS, description="The user at the broker."
    )
    password_file: str | None = Field(
        None, pattern=_NO_CONTROL_CHARACTERS, description="A file whose first line is the password."
    )
    password_credential: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]*$",
        description="The name of a systemd credential that holds the password.",
    )
    tls: bool = Field(False, description="Use TLS, and verify the broker's certificate and name.")
    ca_file: str | None = Field(
        None,
        pattern=_NO_CONTROL_CHARACTERS,
        description="The certificate authority to trust, as PEM; else the system's.",
    )
    cert_file: str | None = Field(
        None, pattern=_NO_CONTROL_CHARACTERS, description="This client's certificate, as PEM."
    )
    key_file: str | None = Field(
        None,
        pattern=_NO_CONTROL_CHARACTERS,
        description="Its private key, unless `cert_file` holds that too.",
    )

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.password_file and self.password_credential:
            raise KeyProblem("password_file is given too; keep one", "password_credential")
        for key in ("password_file", "password_credential"):
            if getattr(self, key) and not self.username:
                raise KeyProblem("needs a username beside it; add one", key)
        for key in ("ca_file", "cert_file", "key_file"):
            if getattr(self, key) and not self.tls:
                raise KeyProblem("has no effect without TLS; add tls = true", key)
        if self.key_file and not self.cert_file:
            raise KeyProblem("needs cert_file beside it; add one", "key_file")
        return self
