"""`[mqtt]`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from titod.config.section import Credential, KeyProblem, OneLine, Section


class MqttSection(Section):
    host: str = Field(
        "127.0.0.1",
        pattern=r"^[A-Za-z0-9_.:%-]{1,253}$",
        description="The broker's name or address.",
    )
    port: int | None = Field(
        None, ge=1, le=65535, description="The broker's port. Default: 1883, or 8883 with `tls`."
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
    username: OneLine | None = Field(None, max_length=256, description="The user at the broker.")
    password_file: OneLine | None = Field(
        None, description="A file whose first line is the password."
    )
    password_credential: Credential | None = Field(
        None, description="The name of a systemd credential that holds the password."
    )
    tls: bool = Field(False, description="Use TLS, and verify the broker's certificate and name.")
    ca_file: OneLine | None = Field(
        None, description="The certificate authority to trust, as PEM. Default: the system's."
    )
    cert_file: OneLine | None = Field(None, description="This client's certificate, as PEM.")
    key_file: OneLine | None = Field(
        None, description="Its private key, unless `cert_file` holds that too."
    )

    keys_that_need = (
        ("password_file", "username"),
        ("password_credential", "username"),
        ("key_file", "cert_file"),
    )
    keys_that_exclude = (("password_file", "password_credential"),)

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        for key in ("ca_file", "cert_file"):
            if getattr(self, key) and not self.tls:
                raise KeyProblem("has no effect without TLS; add tls = true", key)
        return self
