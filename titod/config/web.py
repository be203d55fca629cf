"""`[web]`."""

from typing import Annotated

from pydantic import Field

from titod.config.section import Section, default, optional

PAGE_URL = r"^https?://[^\s@\x00-\x1f]{1,500}$"
HostName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}$")]


class WebSection(Section):
    host: str = default(
        "127.0.0.1",
        "The address to listen on. Any but a loopback address needs a token or users.",
        min_length=1,
        max_length=253,
    )
    port: int = default(8470, "The TCP port; 0 takes any free one.", ge=0, le=65535)
    read_only: bool = default(False, "Show the rig and refuse every command, stop too.")
    token_file: str | None = optional(
        "A file that holds the token which browsers and scripts must give."
    )
    users_file: str | None = optional(
        "The file of named users and their roles, which `titod users` writes."
    )
    allowed_hosts: list[HostName] = default(
        list,
        "Further names by which the dashboard is reached, such as that of a proxy, "
        "without scheme or port. They need a token or users.",
        max_length=32,
    )
    url: str | None = optional(
        "Where others reach this dashboard. The lab's page on another computer links to it.",
        pattern=PAGE_URL,
    )
    cert_file: str | None = optional("A PEM certificate chain, to serve HTTPS.")
    key_file: str | None = optional("Its private key, unless `cert_file` holds it.")

    keys_that_need = (("key_file", "cert_file"),)
