"""`titod users FILE ...`."""

import getpass
import sys

from titod.cli.command import CommandParser, Namespace
from titod.errors import InputError
from titod.support.plain_text import table
from titod.web.users import ROLES, Users, change_user, remove_user


def configure(command: CommandParser) -> None:
    command.path("FILE", "what [web] users_file names")
    add = command.add_subparsers(dest="action", metavar="ACTION", required=True).add_parser
    add("list", help="show each user's roles")
    for name, summary in (
        ("add", "add a user, and ask for the password"),
        ("role", "change a user's role"),
        ("password", "ask for a new password, which signs the user out"),
        ("remove", "remove a user"),
    ):
        action = add(name, help=summary)
        action.value("NAME")
        if name in ("add", "role"):
            action.add_argument("role", choices=ROLES)
            action.value("--rig NAME", "on this rig only; else on all")
    command.epilog = "If standard input is no terminal, its first line is the password."


def run(args: Namespace) -> None:
    known = Users(args.file).by_name if args.file.exists() or args.action != "add" else {}
    if args.action == "list":
        rows = [
            (name, ", ".join([user.role, *(f"{role} on {rig}" for rig, role in user.rigs.items())]))
            for name, user in known.items()
        ]
        print(table([("name", "role"), *rows], words_last=True))
    elif args.action == "remove":
        remove_user(args.file, args.name)
    elif (args.name in known) == (args.action == "add"):
        remedy = "use `role` or `password`" if args.name in known else "use `add`"
        raise InputError(
            f"{args.file} has {'this' if args.name in known else 'no such'} user; {remedy}"
        )
    else:
        password = None if args.action == "role" else _ask_password()
        change_user(args.file, args.name, password, vars(args).get("role"), vars(args).get("rig"))


def _ask_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    password = getpass.getpass("Password: ")
    if getpass.getpass("Again: ") != password:
        raise InputError("the two differ, so nothing was changed")
    return password
