"""The running worker. Start with `loop`, which has the steps that every event goes through.

- `intake` polls into the `backlog`, and `ordering` holds back events that are ahead of others.
- `retry` knows how far the batch at hand has come. `blame` finds the event that makes a batch fail
  or kills its worker, and `turns` lets a batch through that keeps losing races.
- `committer` is the loop's side of Redis, `relay` publishes, and `recovery` acts on lost edits.
- Beside the loop, `monitor` watches both servers and `routes` answers probes and scrapes.
"""
