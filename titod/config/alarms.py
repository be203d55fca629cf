"""`[alarms]` and `[notify]`."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, PositiveFloat

from titod.config.section import KeyProblem, Section, default, optional
from titod.config.times import Duration

MAX_URLS = 16
Priority = Literal["high", "medium", "low"]


def check_url(url: str) -> str:
    """The URL holds a secret, so no message quotes it."""
    if len(url) > 2048 or not re.fullmatch(r"[A-Za-z0-9]{1,32}://[^\x00-\x1f]*", url):
        raise KeyProblem("must be an Apprise URL, such as mailtos://user:password@example.org")
    return url


class AlarmsSection(Section):
    tolerance: dict[str, PositiveFloat] = default(
        dict,
        "By sensor, the error that still counts as holding the setpoint. Default: 2 % "
        "of the span of its trip limits, or 5 % of its largest setpoint.",
    )
    delay: Duration | None = optional(
        "How long a larger error may last without shrinking. Default: 300 periods, "
        "and at least 30 s."
    )


class NotifySection(Section):
    urls: list[Annotated[str, AfterValidator(check_url)]] = default(
        list,
        "Apprise URLs to which alarms are sent: mail, chat or webhooks.",
        max_length=MAX_URLS,
        repr=False,
    )
    urls_file: str | None = optional(
        "A file with one more URL on each line, to keep secrets out of this one."
    )
    priority: Priority = default("low", "The lowest priority of alarm that is sent.")
