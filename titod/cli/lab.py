"""`titod lab`."""

import asyncio
import re
from pathlib import Path

from titod.cli.command import CommandParser, Namespace
from titod.cli.web import add_server_options, announce, server_options
from titod.config.identity import RigSection
from titod.config.load import load_rig, parse_section, read_text, validate_section
from titod.config.mqtt import MqttSection
from titod.config.rig import RigFile
from titod.config.section import Section, VersionOne, default, optional
from titod.config.web import WebSection
from titod.daemon.mqtt.settings import broker_settings
from titod.web.lab.site import Lab
from titod.web.server import until_stopped

_PORT = 8469


class LabFile(Section):
    version: VersionOne = default(1, "The version of this file format.")
    web: WebSection = default(WebSection, "As in a rig file.")
    mqtt: MqttSection | None = optional("The broker, as in a rig file.")


def configure(command: CommandParser) -> None:
    command.path("RIG", "show these even if they do not run", dest="rigs", nargs="*")
    command.value(
        "--broker HOST[:PORT]", "show the rigs that publish on this MQTT broker", _host_and_port
    )
    command.path("--settings FILE", "a file with [web] and [mqtt] as a rig has")
    command.path("--below FOLDER", "find only the rigs here", default=Path("/"))
    add_server_options(command)
    command.epilog = f"It finds this computer's rigs by itself. The default port is {_PORT}."


def run(args: Namespace) -> None:
    path = args.settings or Path("lab.toml")
    file = parse_section(LabFile, read_text(path), path) if args.settings else LabFile()
    mqtt = file.mqtt
    if args.broker:
        keys = mqtt.model_dump(exclude_unset=True) if mqtt else {}
        mqtt = validate_section(MqttSection, keys | args.broker, Path("--broker"))
    if args.port is None and "port" not in file.web.model_fields_set:
        args.port = _PORT
    # The two sections are read as those of a rig file are.
    identity = RigSection(name="lab", period=1)
    settings = RigFile.of_sections(path, rig=identity, web=file.web, mqtt=mqtt)
    options, broker = server_options(settings, args), broker_settings(settings)
    rigs = [load_rig(each) for each in args.rigs]

    async def serve() -> None:
        lab = Lab(options)
        for rig in rigs:
            lab.add(rig)
        lab.search(args.below)
        if broker is not None:
            lab.watch(broker)
        await until_stopped(lab.serving(), announce)

    asyncio.run(serve())


def _host_and_port(text: str) -> dict[str, object]:
    """An IPv6 address has colons of its own, so before a port it stands in brackets."""
    found = re.fullmatch(r"(\[.*\]|[^:]*):(\d{1,9})", text)
    host = (found[1] if found else text).strip("[]")
    return {"host": host, "port": int(found[2])} if found else {"host": host}
