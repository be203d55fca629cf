"""`titod notify RIG MESSAGE`."""

from titod.cli.command import CommandParser, Namespace
from titod.config.alarms import NotifySection
from titod.config.identity import RigSection
from titod.config.load import read_text, validate_section
from titod.config.rig import RigFile
from titod.config.toml_syntax import parse_toml
from titod.daemon.alarms.notices import SenderSettings
from titod.daemon.alarms.sender import Sender


def configure(command: CommandParser) -> None:
    command.path("RIG", "the rig file")
    command.value("MESSAGE", "what to say; the rig and time are added")
    command.epilog = "It tries until all is delivered. For one try, use `titod check RIG --notify`."


def run(args: Namespace) -> None:
    # The daemon may have failed over a mistake in another section, and that is to be told too.
    data = parse_toml(read_text(args.rig), args.rig)
    identity = validate_section(RigSection, data.get("rig", {}), args.rig)
    notify = validate_section(NotifySection, data.get("notify", {}), args.rig)
    rig = RigFile.of_sections(args.rig, rig=identity, notify=notify)
    if not (notify.urls or notify.urls_file):
        print(f"{args.rig} has no [notify] urls, so nothing is sent")
        return
    sender = Sender(SenderSettings.of_rig(rig), wait=False)
    sender.tell(args.message)
    sender.finish()
