"""`[mqtt]`."""

from typing import Literal

from titod.config.section import Credential, KeyProblem, OneLine, Section, default, optional


class MqttSection(Section):
    host: str = default(
        "127.0.0.1", "The broker's name or address.", pattern=r"^[A-Za-z0-9_.:%-]{1,253}$"
    )
    port: int | None = optional(
        "The broker's port. Default: 1883, or 8883 with `tls`.", ge=1, le=65535
    )
    protocol: Literal["auto", "5", "3.1.1"] = default(
        "auto", "The version of MQTT; auto is 5, or 3.1.1 if the broker lacks that."
    )
    rate: float = default(
        10.0,
        "Telemetry messages per second, rounded to a whole number of periods.",
        ge=0.001,
        le=2000,
    )
    commands: bool = default(
        False, "Obey commands on `set`. Whoever may publish there can move the rig."
    )
    command_rate: float = default(
        20.0, "Commands per second beyond which they are refused.", ge=1, le=1000
    )
    keepalive: int = default(
        5, "Seconds of silence after which the connection is tested.", ge=1, le=600
    )
    username: OneLine | None = optional("The user at the broker.", max_length=256)
    password_file: OneLine | None = optional("A file whose first line is the password.")
    password_credential: Credential | None = optional(
        "The name of a systemd credential that holds the password."
    )
    tls: bool = default(False, "Use TLS, and verify the broker's certificate and name.")
    ca_file: OneLine | None = optional(
        "The certificate authority to trust, as PEM. Default: the system's."
    )
    cert_file: OneLine | None = optional("This client's certificate, as PEM.")
    key_file: OneLine | None = optional("Its private key, unless `cert_file` holds that too.")

    keys_that_need = (
        ("password_file", "username"),
        ("password_credential", "username"),
        ("key_file", "cert_file"),
    )
    keys_that_exclude = (("password_file", "password_credential"),)

    def check_keys(self) -> None:
        for key in ("ca_file", "cert_file"):
            if getattr(self, key) and not self.tls:
                raise KeyProblem("has no effect without TLS; add tls = true", key)
