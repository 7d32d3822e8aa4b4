"""The clustermend service: the worker, its Redis store and Kafka topics, the API and the commands.

The algorithms are in the `clustermend` package. The only public interface for Python programs here
is `clustermend_worker.client`.
"""
