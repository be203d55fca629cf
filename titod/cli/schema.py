"""`titod schema`."""

import json

from titod.cli.command import CommandParser, Namespace
from titod.config.reference import reference_page
from titod.config.schema import rig_schema
from titod.support.output_file import write_text


def configure(command: CommandParser) -> None:
    command.flag("--markdown", "the reference page instead")
    command.path("-o --out FILE", "write it to this file")


def run(args: Namespace) -> None:
    schema = rig_schema()
    text = reference_page(schema) if args.markdown else json.dumps(schema, indent=2) + "\n"
    if args.out:
        write_text(args.out, text)
    else:
        print(text, end="")
