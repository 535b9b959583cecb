"""What lets a checkpoint take up a log's files where it left them, without skimming to there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .. import storage
from ..checks.receipt import Receipt
from ..sources.logs.runs import Bookmark
from .task import Task

# With more than this in the last rows of its runs, a log is skimmed instead.
_MOST_BYTES = 2**24


class Bookmarks:
    """For each shard under way, the last bookmark before the first span that is not done."""

    def __init__(self, stored: storage.Document | None = None) -> None:
        #: They are kept under a hash of all that they hold for.
        self._kept = {str(key): Bookmark(*each) for key, each in dict(stored or {}).items()}
        self._tasks: dict[int, Task] = {}
        #: Those from spans that ended before an earlier one did.
        self._ahead: dict[int, list[Bookmark]] = {}

    def fields(self) -> storage.Document:
        return dict(self._kept)

    def entered(self, tasks: Sequence[Task]) -> list[Task]:
        """Return the tasks that are left, each starting at its bookmark if that still holds."""
        self._tasks = {task.position: task for task in tasks if task.log and task.is_marked}
        keys = {at: _key(task) for at, task in self._tasks.items()} if self._kept else {}
        self._kept = {key: self._kept[key] for key in keys.values() if key in self._kept}
        found = (self._kept.get(keys.get(task.position, "")) for task in tasks)
        return [
            replace(task, shard=task.log.starting_at(bookmark)) if task.log and bookmark else task
            for task, bookmark in zip(tasks, found, strict=True)
        ]

    def note(self, receipt: Receipt, bookmark: Bookmark | None) -> None:
        """Take in that a span is done."""
        if (task := self._tasks.get(receipt.shard)) is None:
            return
        task = replace(task, done=task.done | {(receipt.start, receipt.stop)})
        self._tasks[task.position], found = task, self._ahead.pop(task.position, [])
        if bookmark and len(bookmark.linker) <= _MOST_BYTES:
            found.append(bookmark)
        if (span := next(task.spans(), None)) is None:
            self._kept.pop(_key(task), None)
            return
        self._ahead[task.position] = [each for each in found if each.pairs >= span[0]]
        if behind := [each for each in found if each.pairs < span[0]]:
            self._kept[_key(task)] = max(behind, key=lambda each: each.pairs)


def _key(task: Task) -> str:
    assert task.log is not None
    return storage.digest([task.shard.name, task.stamp, task.start, task.log.layout()])
