"""The running worker.

`loop` takes records from the inbox; `committer` stores what they come to; `relay` publishes that.
Beside them, `monitor` watches both servers and `routes` answers probes and scrapes.
"""
