"""From a batch of events to one Redis commit.

`view` reads; `reports`, `curation` and `undo` turn an event into a `plan`; `enact` makes the plan
into stored records and `announce` into outgoing ones; `batch` runs these steps and commits.
"""
