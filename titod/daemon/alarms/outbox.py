"""The notices that are yet to be delivered. Each URL has a thread, so none waits for another."""

import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from titod.daemon.alarms.delivery import Destination, listed_urls
from titod.daemon.alarms.notices import Notice, SenderSettings
from titod.daemon.state.sealed import UnusableFile, read_sealed, seal
from titod.errors import InputError
from titod.support.output_file import write_text

MAX_NOTICES = 200
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 60.0


class NoticeOutbox:
    """A notice stays until every URL that is now listed has it, so a corrected URL gets it too."""

    def __init__(self, path: Path | None) -> None:
        """With `path`, the notices outlive the process."""
        self._path, self._changed = path, threading.Condition()
        self._notices: list[Notice] = []
        self._destinations: dict[str, Destination] = {}
        self._problems: dict[str, str] = {}
        with suppress(UnusableFile, KeyError, TypeError):
            saved = path and read_sealed(path)
            self._notices = [Notice(**each) for each in saved["notices"]] if saved else []

    @property
    def waiting(self) -> int:
        return len(self._notices)

    @property
    def problem(self) -> str | None:
        with self._changed:
            return "; ".join(self._problems.values()) or None

    def configure(self, settings: SenderSettings) -> None:
        with self._changed:
            try:
                places = listed_urls(settings)
            except InputError as error:
                self._problems["file"] = str(error)
                places = dict.fromkeys((*self._destinations, *settings.urls), "[notify] urls")
            else:
                self._problems.pop("file", None)
            for url in self._destinations.keys() - places.keys():
                del self._destinations[url]
                self._problems.pop(url, None)
            for url in [url for url in places if url not in self._destinations]:
                self._destinations[url] = destination = Destination(url, places[url])
                if destination.problem:  # said now, and not only when an alarm is lost to it
                    self._problems[url] = destination.problem
                threading.Thread(target=self._serve, args=[url, destination], daemon=True).start()
            if self._drop_delivered():
                self._save()

    def add(self, notice: Notice) -> None:
        with self._changed:
            self._notices.append(notice)
            # The first ones tell how the trouble began, and the last how things stand.
            if len(self._notices) > MAX_NOTICES:
                del self._notices[MAX_NOTICES // 2]
            self._save()
            self._changed.notify_all()

    def _serve(self, url: str, destination: Destination) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while notice := self._next(url, destination):
            problem = destination.send(notice)
            with self._changed:
                if self._destinations.get(url) is not destination:
                    return
                if problem is None:
                    self._problems.pop(url, None)
                    notice.delivered.append(destination.digest)
                    self._drop_delivered()
                    self._save()
                    pause = _FIRST_PAUSE_SECONDS
                else:
                    self._problems[url] = problem
                    pause = min(pause, _LONGEST_PAUSE_SECONDS)
                    # A new notice ends the wait, and begins the attempts afresh.
                    pause = _FIRST_PAUSE_SECONDS if self._changed.wait(pause) else 2 * pause

    def _next(self, url: str, destination: Destination) -> Notice | None:
        with self._changed:
            while self._destinations.get(url) is destination:
                for notice in self._notices:
                    if destination.digest not in notice.delivered:
                        return notice
                self._changed.wait(_LONGEST_PAUSE_SECONDS)
        return None

    def _drop_delivered(self) -> bool:
        if "file" in self._problems:  # who else should get them is not known
            return False
        everyone, before = {each.digest for each in self._destinations.values()}, self.waiting
        self._notices = [each for each in self._notices if not everyone <= set(each.delivered)]
        return self.waiting < before

    def _save(self) -> None:
        """A full disk must not keep a notice from being sent."""
        if self._path is not None:
            with suppress(InputError, OSError):
                if self._notices:
                    write_text(self._path, seal({"notices": list(map(asdict, self._notices))}))
                else:
                    self._path.unlink(missing_ok=True)
