"""One run: a job and a source in, a ledger out."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .. import storage
from ..checks.contradiction import Guess, contradictions, later_contradictions
from ..checks.findings import Finding
from ..checks.inspection import Inspection, inspected
from ..checks.likely_law import law_hint
from ..model.premises import Premises
from ..runtime.allocator import keep_freed_memory
from ..runtime.arguments import Rng, seed_from, thread_count, whole_number
from ..runtime.blas import single_threaded
from ..runtime.progress import progress_bar
from ..sources.base import Chunk, Origin, Source
from ..sources.head import FirstRows, first_chunks, no_rows_error, too_few_rows_error
from .budget import Budget
from .checkpoint import Checkpoint, Progress, locked_checkpoint
from .dispatch import check_executor, run_locally, run_on
from .evidence import Evidence
from .job import Job, Restore
from .ledger import Ledger, checked_part
from .opening import Opening
from .schedule import Schedule, schedule
from .spans import Counted
from .task import claims

Shortcut: TypeAlias = Callable[[Source, Premises, int, Budget], tuple[Inspection | None, int]]


@dataclass(frozen=True)
class Run:
    """Which rows to take, and how to get through them."""

    #: As the user declared them.
    premises: Premises
    #: What a first look at the source showed, and how it is to be read.
    inspection: Inspection
    samples: int | None
    seed: int
    threads: int
    progress: bool | None
    executor: Any
    checkpoint: Checkpoint | None
    part: tuple[int, int] | None
    #: The arguments that a checkpoint must agree with, beyond the job.
    call: storage.Document
    #: Rows that were read on the way, and that the certificate must not contradict.
    rows_read: list[Chunk]
    first: FirstRows
    budget: Budget
    #: Holds BLAS to one thread, so that the last bits of a fit do not depend on how it is run.
    blas_hold: contextlib.ExitStack

    @staticmethod
    @contextlib.contextmanager
    def opened(
        source: Source,
        premises: Premises,
        call: storage.Document,
        restore: Restore,
        shortcut: Shortcut | None = None,
        usual_rows: int = 0,
        *,
        budget: int | None = None,
        samples: int | None = None,
        rng: Rng = None,
        threads: int | None = None,
        progress: bool | None = None,
        executor: Any = None,
        checkpoint: storage.PathLike | None = None,
        part: tuple[int, int] | None = None,
    ) -> Iterator[Run]:
        """Check the options, hold the checkpoint, and take a first look at the source.

        A `shortcut` may stand in for that look. It returns what it found and how much it asked.
        The pilot of a log is likely to have `usual_rows`.
        """
        samples = None if samples is None else whole_number(samples, "samples", least=1)
        part = None if part is None else checked_part(part)
        check_executor(executor)
        # An executor's own workers fill the cores.
        threads = 1 if executor is not None and threads is None else thread_count(threads)
        call = {**call, "samples": samples, "part": part, "budget": budget}
        spare = _budget(source, budget, samples, executor)
        keep_freed_memory()
        with contextlib.ExitStack() as stack:
            hold = stack.enter_context(contextlib.ExitStack())
            # A black box may want BLAS for itself.
            if not (source.simulator and source.simulator.opaque):
                hold.enter_context(single_threaded(source.dim))
            saved = None
            if checkpoint is not None:
                saved = stack.enter_context(locked_checkpoint(checkpoint, restore))
            if rng is None and saved is not None and saved.stored is not None:
                seed = saved.stored.seed
            else:
                # Recorded rows bring their own randomness; a fixed seed makes separate jobs agree.
                seed = seed_from(
                    0 if rng is None and source.origin is not Origin.QUERYABLE else rng
                )
            if saved is not None:
                saved.check_call(seed, call)
            look = None
            logged = source.origin is Origin.LOGGED
            first = FirstRows(source, seed, 2 * usual_rows if logged else 0)
            if shortcut is not None and (samples, executor, saved, part) == (None,) * 4:
                look, asked = shortcut(source, premises, seed, spare)
                spare = spare.less(asked)
            allowed = spare.for_checks
            if look is None:
                look = inspected(first, premises, seed, samples, allowed)
                spare = spare.less(look.asked)
            box = look.source.simulator
            if saved is not None and box is not None and box.opaque:
                saved.check_box(box, premises, allowed and allowed // 2)
                spare = spare.less(allowed or 0)
            if saved is not None:
                saved.check_opening(look.source)
            first = first if look.source is source else FirstRows(look.source, seed)
            how = threads, progress, executor, saved, part
            yield Run(
                premises, look, samples, seed, *how, call, list(look.rows), first, spare, hold
            )

    @property
    def source(self) -> Source:
        return self.inspection.source

    @property
    def trial_seed(self) -> int:
        """The seed of the rows that a forecast draws, and that will not count."""
        return self.seed ^ (2**64 - 1)

    @property
    def resumed(self) -> Progress | None:
        """The checkpoint's content, if the call is to take up its job."""
        return None if self.checkpoint is None else self.checkpoint.resumed

    def aside(self, source: Source, samples: int | None = None) -> Run:
        """Return a quiet, local run through other rows, which leaves this one as it is."""
        look = Inspection(source, self.inspection.precision)
        quiet = {"progress": False, "executor": None, "checkpoint": None, "part": None}
        return replace(self, inspection=look, samples=samples, rows_read=[], **quiet)  # type: ignore[arg-type]


def reduce_source(
    job: Job,
    run: Run,
    *,
    mergeable: bool = False,
    preparation: storage.Document | None = None,
    guesses: Callable[[], Sequence[Guess]] = tuple,
) -> Ledger:
    """Stream the rows of the run's source through `job`. No bound may contradict the `guesses`."""
    job, checkpoint = replace(job, precision=run.inspection.precision), run.checkpoint
    # A first look at recorded rows can only find that they depend on each other.
    findings = run.inspection.findings if job.method.traits.needs_law or job.simulator else ()
    if job.method_is_futile:
        return Ledger(job, Evidence(findings=findings))
    saving, opening, drawn = checkpoint is not None, None, None
    if (resumed := run.resumed) is not None:
        # This call's pilot need not be the first call's, which settled these.
        opening, drawn = resumed.opening, resumed.drawn
        rows_read = opening.rows_read(run.inspection) if opening else run.rows_read
        run = replace(run, samples=resumed.samples or run.samples, rows_read=rows_read)
    elif run.source.simulator is not None:
        drawn = max(filter(None, run.first.counts), default=0)
    elif saving:
        opening = Opening.of(run.inspection, run.first.counts, run.rows_read)
    listed = schedule(
        job,
        run.source,
        samples=run.samples,
        seed=run.seed,
        hashed=saving,
        stamped=saving or mergeable,
    )
    # Without a checkpoint to save them in, the shards before a damaged one are not worth reading.
    begun = checkpoint is not None and checkpoint.stored and checkpoint.stored.ledger.receipts
    if listed.failure is not None and (checkpoint is None or begun or not listed.tasks):
        raise listed.failure
    if listed.failure is None and all(task.shard.rows is not None for task in listed.tasks):
        _check_length(listed.rows or 0, job, run)
    if run.part is not None:
        listed = listed.part(*run.part)

    ledger = Ledger(job, parts=[run.part] if run.part else [])
    if checkpoint is not None:
        data = run.source.reading(), run.samples, opening, drawn
        fresh = Progress(ledger, run.seed, run.call, listed.shards, preparation, *data)
        ledger = checkpoint.begin(fresh, listed.tasks)
    try:
        _reduce_rest(ledger, listed, run)
        if listed.failure is not None:
            raise listed.failure
        if job.simulator is None:
            # Recorded rows that do not count may change, so what they show is not saved.
            ledger = replace(ledger)
        ledger.add(Evidence(findings=findings or _contradictions(ledger, run, guesses)))
    finally:
        if checkpoint is not None:
            checkpoint.write()
    audit, seen = ledger.evidence.audit, run.inspection.rows
    if audit is not None and audit.worst.text and seen and not job.first_steps:
        hint = law_hint(np.concatenate([each.x for each in seen], dtype=np.float64))
        ledger.job = replace(ledger.job, hint=hint)
    if run.part is None:
        _check_length(ledger.rows, job, run)
        if ledger.rows == ledger.evidence.zero and not job.skipped and not run.source.form.extra:
            raise no_rows_error(ledger.rows)
    return ledger


def _reduce_rest(ledger: Ledger, listed: Schedule, run: Run) -> None:
    rest = (task.without(own) for task, own in claims(listed.tasks, ledger.receipts))
    tasks = [task for task in rest if any(task.spans())]
    if run.checkpoint is not None:
        tasks = run.checkpoint.bookmarks.entered(tasks)

    def collect(counted: Counted) -> None:
        ledger.add(counted.evidence, counted.receipt)
        if run.checkpoint is not None:
            run.checkpoint.bookmarks.note(counted.receipt, counted.bookmark)
            run.checkpoint.write_if_due()

    job, patient = ledger.job, run.checkpoint is not None
    with progress_bar(run.progress, listed.rows, ledger.rows) as tick:
        if run.executor is None:
            ledger.add(run_locally(job, tasks, run.threads, tick, collect, patient=patient))
        else:
            run.blas_hold.close()  # A forked worker would keep the limit.
            run_on(run.executor, job, tasks, run.threads, tick, collect, patient=patient)


def _contradictions(
    ledger: Ledger, run: Run, guesses: Callable[[], Sequence[Guess]]
) -> tuple[Finding, ...]:
    job, hidden = ledger.job, run.inspection.precision
    whole = run.samples is None and run.part is None and not (job.skipped or job.first_steps)
    if whole or not job.method.traits.needs_law:
        return ()  # Every row is in the statistics, or was checked when the modes were located.

    def rounded(read: Iterable[Chunk]) -> Iterator[Chunk]:
        return (replace(it, precision=it.precision.within(hidden)) for it in read if len(it.x))

    claims = job.frame, job.premises, job.bounds(ledger.evidence)
    if job.first_steps:  # The later steps do not count, but can refute.
        steps = rounded(_first_runs(run, run.samples and run.samples + job.skipped))
        if found := later_contradictions(*claims, steps, guesses):
            return found
    return contradictions(*claims, rounded(run.rows_read))


def _first_runs(run: Run, count: int | None) -> Iterator[Chunk]:
    """Yield the steps of a log, until more than `count` runs have begun."""
    begun = 0
    for _, chunk in first_chunks(run.source, None, run.seed):
        yield chunk
        begun += 0 if chunk.context.opens is None else int(chunk.context.opens.sum())
        if count is not None and begun > count:
            return


def _budget(source: Source, budget: int | None, samples: int | None, executor: Any) -> Budget:
    if budget is None:
        return Budget()
    budget, box = whole_number(budget, "budget", least=1), source.simulator
    if box is None:
        raise ValueError(
            f"budget limits queries to a simulator; for {source.origin.value}, use samples="
        )
    if (samples or 0) > budget:
        raise ValueError(f"samples={samples} is more than budget={budget} allows")
    if executor is not None and not box.takes_generator:
        raise ValueError(
            "with a budget and an executor, step needs a parameter named rng to draw from; "
            "otherwise each task must spend queries on checking that its modes are its own"
        )
    return Budget(budget - (samples or 0))


def _check_length(rows: int, job: Job, run: Run) -> None:
    if rows + job.skipped == 0:
        raise no_rows_error(0)
    if run.samples is not None and rows < run.samples:
        raise too_few_rows_error(run.samples, rows)
