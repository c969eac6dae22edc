"""Takes the members of a fleet through their job, here or on an executor."""

import contextlib
import functools
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

from .._base.errors import FitError
from .._base.messages import Message
from .._parallel.lanes import run
from .._parallel.outcomes import outcomes
from .._reading.groups import Group, Share
from .._reading.keys import Key, natural
from .answers import Job, Row

Member = list[Group]  # its experiments, or its one record
Answered = Generator[tuple[Key, list[Row] | FitError], None, None]


def members_of(share: Share, width: int) -> list[Key]:
    """Returns the keys of the members, which are the first so many values of the groups'."""
    return list(dict.fromkeys(key[:width] for key in share.keys))


def job_for(share: Share, job: Job) -> Job:
    """Returns the job with any shared order settled on some of these groups."""

    def sample(places: list[int]) -> list[Callable[[], Any]]:
        keys = sorted(share.keys, key=natural)
        chosen = share.only({keys[k] for k in places}).groups()
        return [x.record for x in sorted(chosen, key=lambda x: natural(x.key))]

    return job.for_series(sample, len(share.keys))


def job_for_files(paths: Sequence[Path], load: Callable[[Path], Any], job: Job) -> Job:
    """Returns the job with any shared order settled on some of these files."""
    return job.for_series(
        lambda places: (functools.partial(load, paths[k]) for k in places), len(paths)
    )


def of_files(
    paths: Sequence[Path], load: Callable[[Path], Any], job: Job, executor: Any, threads: int | None
) -> Generator[tuple[int, Any], None, None]:
    """Yields the place of each file with its rows or its error, as they finish."""
    return outcomes(functools.partial(_of_file, job, load), paths, len(paths), executor, threads)


def _of_file(job: Job, load: Callable[[Path], Any], path: Path) -> list[Row]:
    """Reads a file, and returns its rows."""
    return job.rows([load(path)])


def answered(share: Share, width: int, job: Job, executor: Any, threads: int | None) -> Answered:
    """Yields each member's key with its rows or its error, as they finish. The workers of an
    executor load their own groups where they can."""
    by_workers = executor is not None and share.is_portable
    return (_by_shares if by_workers else _one_by_one)(share, width, job, executor, threads)


def _by_shares(whole: Share, width: int, job: Job, executor: Any, threads: int | None) -> Answered:
    """Sends each worker only where its groups are."""
    shares, work = list(whole.parted(width)), functools.partial(_of_share, job, width)
    finished = outcomes(work, shares, len(shares), executor, threads, largest_task=1)
    with contextlib.closing(finished):
        for index, found in finished:
            if isinstance(found, FitError):
                yield from ((key, found) for key in members_of(shares[index], width))
            else:
                yield from found


def _one_by_one(share: Share, width: int, job: Job, executor: Any, threads: int | None) -> Answered:
    """Reads the groups here, and sends their cells."""
    keys: list[Key] = []

    def noted() -> Iterator[Member]:
        for member in _members(share, width):
            keys.append(member[0].key[:width])
            yield member

    work, count = functools.partial(_of_member, job), len(members_of(share, width))
    with contextlib.closing(outcomes(work, noted(), count, executor, threads)) as finished:
        yield from ((keys[index], found) for index, found in finished)


def rows_of(outcome: list[Row] | FitError) -> list[Row]:
    """Returns a member's rows, or the one that holds its error."""
    return [{"error": Message(outcome)}] if isinstance(outcome, FitError) else outcome


def _members(share: Share, width: int) -> Iterator[Member]:
    """Yields each member when its last group has come, with the groups in the order of their
    keys."""
    counts, waiting = Counter(key[:width] for key in share.keys), dict[Key, Member]()
    for group in share.groups():
        waiting.setdefault(key := group.key[:width], []).append(group)
        if len(waiting[key]) == counts[key]:
            yield sorted(waiting.pop(key), key=lambda each: natural(each.key))


def _of_member(job: Job, member: Member) -> list[Row]:
    """Parses a member's groups, and returns its rows."""
    return job.rows([group.record() for group in member])


def _of_share(job: Job, width: int, share: Share) -> list[tuple[Key, list[Row] | FitError]]:
    """Loads a share, and returns the outcome of each of its members."""
    work = functools.partial(_of_member, job)
    return [(x[0].key[:width], run(work, [x])[0]) for x in _members(share, width)]
