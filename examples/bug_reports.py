"""Turn a bug tracker's reports into feedback.

Reads one JSON report a line from standard input, and prints the answer for each reporter:

    {"ticket": 4711, "user": "support", "problem": "not the same", "listings": ["a", "b"]}
"""

import json
import sys

from clustermend_worker.client import Client, Merge, Split

EVENTS = {"not the same": Split, "duplicate": Merge}
ANSWERS = {"applied": "fixed", "noop": "already fixed", "duplicate": "handled before"}


def main() -> None:
    with Client() as client:
        for line in sys.stdin:
            report = json.loads(line)
            # With the ticket as its id, a report may be sent any number of times. With two items
            # in place of a cluster, so may any number of reports of the same problem.
            event = EVENTS[report["problem"]](
                id=f"ticket-{report['ticket']}", actor=report["user"], items=report["listings"]
            )
            result = client.submit(event)
            print(f"ticket {report['ticket']}: {ANSWERS.get(result.status, result.message)}")


if __name__ == "__main__":
    main()
