"""What a long run says on standard error: its size, then a bar on a terminal or a line a minute in a log."""

import datetime
import sys
import threading
import time
from typing import Any

# Fewer solves than this are over before a message could be read.
_LONG_RUN = 10_000
_SECONDS_BETWEEN_FRAMES = 0.25
_SECONDS_BETWEEN_LINES = 60.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Progress:
    """Counts solves. Any thread may `advance`; the one that owns it calls `show` while it waits."""

    def __init__(self, label: str, total: int, done: int, visible: bool) -> None:
        self._label, self._total, self._visible = label, total, visible
        self._at_start = self._done = done
        self._started = self._last_line = time.monotonic()
        self._next_look = self._started + 2 * _SECONDS_BETWEEN_FRAMES
        self._guard = threading.Lock()
        self._bar: Any = None

    def announce(self, place: str) -> None:
        left = self._total - self._done
        if self._visible and self._done:
            rest = f"{left:,} to go, {place}" if left else "none to go"
            say(f"{self._label}: {self._done:,} of {self._total:,} solves are already done; {rest}.")
        elif self._visible and left >= _LONG_RUN:
            say(f"{self._label}: {left:,} solves, {place}.")

    def advance(self, solves: int) -> None:
        with self._guard:
            self._done += solves

    def show(self) -> None:
        now = time.monotonic()
        if not self._visible or now < self._next_look:
            return
        self._next_look = now + _SECONDS_BETWEEN_FRAMES
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            self._bar = self._bar or self._new_bar()
            self._bar.update(self._bar.task_ids[0], completed=self._done, state=self._state(now), refresh=True)
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            say(f"{self._label}: {self._state(now)}")

    def close(self) -> None:
        if self._bar:
            self._bar.stop()

    def _state(self, now: float) -> str:
        state = f"{self._done:,} of {self._total:,}"
        if self._done <= self._at_start:
            return state
        seconds = (now - self._started) * (self._total - self._done) / (self._done - self._at_start)
        return f"{state}, {datetime.timedelta(seconds=round(seconds))} left"

    def _new_bar(self) -> Any:
        from rich import console, progress

        bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[state]}"),
            console=console.Console(stderr=True),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        bar.add_task(self._label, total=self._total, state="")
        bar.start()
        return bar
