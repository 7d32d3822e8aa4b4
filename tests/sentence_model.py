"""The sentence model that tests use. `python -m tests.sentence_model` fetches it."""

from clustermend_worker.features.sentences import download_model

NAME = "Xenova/all-MiniLM-L6-v2"

if __name__ == "__main__":
    download_model(NAME)
