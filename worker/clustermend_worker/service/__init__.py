"""The running worker. Start with `loop`, which has the steps that every event goes through.

`backlog` holds the polled records, `retry` how far the batch at hand has come, and `blame` finds
the event that makes a batch fail. `committer` is the loop's side of Redis, and `relay` publishes.
Beside the loop, `monitor` watches both servers and `routes` answers probes and scrapes.
"""
