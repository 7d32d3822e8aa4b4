"""The clustermend service: events, store, Kafka, metrics and the command line."""
