"""Working out what one event would do, without changing anything.

`dispatch` calls the planner for the event's type. A planner gets a `PlanContext`, and
returns one of the verdicts in `types`.

    reports       split, merge, move, keep_together and keep_apart
    add_remove    add and remove
    sync          the moves that `clustermend sync` sends
    undo          undo, with the help of `later_edits` and `undo_decisions`
    hold          turns the plan for a report into `Hold`, if the report must wait for an operator

`lookup` finds the clusters and items that an event names, and `guards` has the checks that refuse
an event whose sender has not seen them as they are now.
"""
