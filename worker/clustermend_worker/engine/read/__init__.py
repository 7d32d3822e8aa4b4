"""Reading what a batch needs from Redis.

`prefetch.read_batch` makes a `BatchState` and fills its cache in a few round trips. Whatever the
prefetch misses, the `Reader` fetches when it is asked for. Either way, the commit fails if
another worker has changed it since. `cache` says how that is checked.
"""
