"""The engine turns a batch of events into one Redis transaction.

`batch.py` drives it, and each step of an event's path has a package:

    read/     Read what the batch will need, and reserve numbers for its edits. This gives a
              `BatchState`, which buffers the batch's writes, and a `Reader`, which cannot write.
    plan/     Work out what one event would do. A planner gets a `PlanContext` with that `Reader`,
              and returns a verdict: a plan for an edit, `AlreadyTrue`, `Hold` or a `Refusal`.
    apply/    Carry out the verdict on the `BatchState`, in memory, and make the event's result.
              The next event is planned on top of it.
    commit/   Put the batch's checks, its writes and its outgoing records into one transaction.

Nothing that an event does reaches Redis until the caller runs that transaction. So a preview is
just read, plan and apply.
"""
