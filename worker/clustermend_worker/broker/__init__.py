"""Everything that talks to Kafka.

Connecting:

- `connection` opens kafka-python's clients and translates their errors, and `login` has their TLS
  and SASL options.
- `workarounds` and `unpacking` patch kafka-python. No other module uses its private parts.
- `topics` creates and inspects the collection's topics, and `topic_checks` warns of risks.

Reading:

- `inbox` is a worker's consumer of the feedback topic, and `lookahead` searches that topic ahead of
  the workers.
- `topic_reader` reads any topic outside a consumer group, and `changes` follows the changes topic
  for the Python client.

Writing:

- `publisher` sends records and waits for their acknowledgements, through a producer from
  `producers` or `librdkafka`.
- `sender` sends one caller's events and waits for their results, and `shared_sender` does so for
  many threads at once.
- `dead_letters` writes and reads the records that were set aside.
"""
