"""Noticing that Redis has lost published edits, and restoring them from Kafka.

A crash, a failover or a restore from a backup can take Redis back to a state before edits that
consumers have already seen. Recovery goes like this:

1. `detect` compares Kafka with Redis. Workers call it from `service/recovery.py`. If Kafka has a
   commit that Redis lacks, it sets the head's state to "behind", which halts every worker.
2. `catch_up` runs the remaining steps, either for a halted worker or for the command
   `clustermend catch-up` (`cli/catch_up.py`). A lease lets only one process do so at a time.
3. `scan` reads the changes, the results and the feedback from Kafka, and collects the lost edits.
4. `replay` makes each lost edit again through the engine, with its original number, time and ids.
   `catch_up` first tries all of them in memory, so that nothing changes unless they all fit.
5. `catch_up` commits the edits with the engine's usual transaction, publishes any records that
   never reached Kafka, and sets the state back to "serving".
"""
