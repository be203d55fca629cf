"""`[web]`."""

from typing import Annotated

from pydantic import Field

from titod.config.section import Section

PAGE_URL = r"^https?://[^\s@\x00-\x1f]{1,500}$"
HostName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}$")]


class WebSection(Section):
    host: str = Field(
        "127.0.0.1",
        min_length=1,
        max_length=253,
        description="The address to listen on. Any but a loopback address needs a token or users.",
    )
    port: int = Field(8470, ge=0, le=65535, description="The TCP port; 0 takes any free one.")
    read_only: bool = Field(False, description="Show the rig and refuse every command, stop too.")
    token_file: str | None = Field(
        None, description="A file that holds the token which browsers and scripts must give."
    )
    users_file: str | None = Field(
        None, description="The file of named users and their roles, which `titod users` writes."
    )
    allowed_hosts: list[HostName] = Field(
        default_factory=list,
        max_length=32,
        description="Further names by which the dashboard is reached, such as that of a proxy, "
        "without scheme or port. They need a token or users.",
    )
    url: str | None = Field(
        None,
        pattern=PAGE_URL,
        description="Where others reach this dashboard. The lab's page on another computer links "
        "to it.",
    )
    cert_file: str | None = Field(None, description="A PEM certificate chain, to serve HTTPS.")
    key_file: str | None = Field(None, description="Its private key, unless `cert_file` holds it.")

    keys_that_need = (("key_file", "cert_file"),)
