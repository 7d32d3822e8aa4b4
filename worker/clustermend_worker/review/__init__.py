"""The review queue of a stored collection: held reports first, and then suggestions.

Workers store the held reports, and leave hints. They do no other work for the queue. Whoever reads
the queue first brings it up to date from the history, and stores the result for the next reader.

- `queue` has `ReviewQueue`, which is the way in.
- `survey_job` makes the survey that suggestions depend on.
- `history` turns the stored edits into the form that `clustermend.suggestions` applies.
- `source` gives that package read access to the collection.
- `entries` turns a question into the entry that a reviewer sees.
"""
