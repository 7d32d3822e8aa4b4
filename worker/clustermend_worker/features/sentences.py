"""Embedding text with a sentence model that runs in ONNX Runtime.

A collection does not store the model. It stores the model's name and a digest of its files, which
ensures that items added later are embedded by the same model as those that were loaded.
"""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np

from clustermend.data.similarity import Matrix
from clustermend_worker.errors import UserError
from clustermend_worker.features.records import flatten_fields
from clustermend_worker.formatting import quoted

STORED_PREFIX = b"S"
"""The first byte of the stored form, which tells it apart from a stored `TextEmbedder`."""

_WEIGHT_FILES = "onnx/model.onnx", "model.onnx"
_DOWNLOADED_FILES = [
    *_WEIGHT_FILES,
    *(f"{name}_data" for name in _WEIGHT_FILES),
    "tokenizer.json",
    "modules.json",
    "1_Pooling/config.json",
    "sentence_bert_config.json",
]
# These are the Sentence Transformers modules and pooling modes that a model may list.
_SUPPORTED_STEPS = {"Transformer", "Pooling", "Normalize", "cls_token", "mean_tokens"}
_DEFAULT_MAX_TOKENS = 512
"""The number of tokens to which a text is cut, if the model's files state no limit."""
_MAX_CHARACTERS_PER_TOKEN = 20
"""A text is cut to this many characters per allowed token, so that little is tokenized in vain."""
_TOKENS_PER_BATCH = 2048
"""The number of tokens in one run of the network, which bounds its memory."""
_TEXTS_PER_CHUNK = 4096
"""The number of texts that are tokenized together, between two progress reports."""


class _Stored(msgspec.Struct):
    """The stored form, as JSON. Its field names must not change."""

    name: str
    revision: str | None
    digest: str


class SentenceEmbedder:
    """A sentence model that turns texts into dense vectors.

    Args:
        name: a local folder, or the name of a model on the Hugging Face hub.
        revision: a commit of the model on the hub. The default is the latest.
    """

    def __init__(self, name: str, revision: str | None = None) -> None:
        # The libraries read these variables on import, so they have to be set first.
        for variable in ("ORT_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY"):
            os.environ.setdefault(variable, "1")
        runtime = _import_extra("onnxruntime")
        self._revision: str | None = None
        if Path(name).is_dir():
            folder = Path(name).resolve()
            self.name = str(folder)
        else:
            folder = download_model(name, revision)
            self.name = name
            self._revision = folder.name  # The hub's cache names the folder after the commit.
        weights = next((folder / file for file in _WEIGHT_FILES if (folder / file).exists()), None)
        if weights is None or not (folder / "tokenizer.json").exists():
            raise UserError(
                f"the model {quoted(name)} lacks model.onnx or tokenizer.json: "
                "give one that is exported to ONNX, such as Xenova/all-MiniLM-L6-v2"
            )
        try:
            self._read_configuration(folder)
            self._session = runtime.InferenceSession(weights, providers=["CPUExecutionProvider"])
            # A trial run shows that the model works, and gives the length of its vectors.
            self.dimensions = self._run_network(self._tokenize(["a"])).shape[1]
        except Exception as error:  # ONNX Runtime and tokenizers have no narrower base class.
            raise UserError(f"the model {quoted(name)} cannot be used: {error!s:.300}") from None
        self._digest = _digest([weights, folder / "tokenizer.json"])

    def embed(
        self, texts: Sequence[str], progress: Callable[[int], object] = lambda _: None
    ) -> Matrix:
        """Return a float32 matrix with a row for each text. An empty text gets a row of zeros.

        Args:
            progress: called from time to time with the number of texts that are done.
        """
        vectors = np.zeros((len(texts), self.dimensions), np.float32)
        for start in range(0, len(texts), _TEXTS_PER_CHUNK):
            progress(start)
            chunk = [*map(flatten_fields, texts[start : start + _TEXTS_PER_CHUNK])]
            tokens = self._tokenize(chunk)
            # A batch holds texts of one length only, because padding could change a text's vector.
            rows_by_length: dict[int, list[int]] = {}
            for row, text in enumerate(chunk):
                if text.strip():
                    rows_by_length.setdefault(len(tokens[row]), []).append(row)
            for length, rows in rows_by_length.items():
                batch_size = max(_TOKENS_PER_BATCH // length, 1)
                for first in range(0, len(rows), batch_size):
                    batch = rows[first : first + batch_size]
                    batch_tokens = [tokens[row] for row in batch]
                    vectors[np.add(batch, start)] = self._run_network(batch_tokens)
        return vectors

    def to_bytes(self) -> bytes:
        """Serialize the model's name, revision and digest, but not its weights."""
        return STORED_PREFIX + msgspec.json.encode(_Stored(self.name, self._revision, self._digest))

    @classmethod
    def from_bytes(cls, data: bytes, location: str | None = None) -> Self:
        """Load the model that `to_bytes` describes, and check that its files are unchanged.

        Args:
            location: a folder or a name on the hub to load from, in place of the stored name.
        """
        stored = msgspec.json.decode(data.removeprefix(STORED_PREFIX), type=_Stored)
        prefix = f"the collection's texts are embedded with {quoted(stored.name)}"
        try:
            embedder = cls(location) if location else cls(stored.name, stored.revision)
        except UserError as problem:
            raise UserError(f"{prefix}, but {problem}. embed_model can name a copy of it") from None
        if embedder._digest != stored.digest:
            raise UserError(f"{prefix}, and the files of {quoted(embedder.name)} differ from those")
        return embedder

    def _read_configuration(self, folder: Path) -> None:
        """Set up the tokenizer, the token limit and the pooling from the model's files.

        These are the steps that Sentence Transformers performs before and after the network.
        """

        def read_json(name: str) -> Any:
            return json.loads((folder / name).read_bytes()) if (folder / name).exists() else {}

        spec = read_json("tokenizer.json")
        tokenizer_limit = (spec.get("truncation") or {}).get("max_length")
        model_limit = read_json("sentence_bert_config.json").get("max_seq_length")
        self._max_tokens = model_limit or tokenizer_limit or _DEFAULT_MAX_TOKENS

        # `_tokenize` does the truncation itself, and `embed` needs no padding.
        plain_spec = json.dumps(spec | {"padding": None, "truncation": None})
        tokenizer = _import_extra("tokenizers").Tokenizer.from_str(plain_spec)
        # Version 1.0 of tokenizers has a step to compile the tokenizer.
        self._tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer

        enabled = {name for name, on in read_json("1_Pooling/config.json").items() if on is True}
        pooling = {name.removeprefix("pooling_mode_") for name in enabled - {"include_prompt"}}
        modules = {module["type"].rpartition(".")[2] for module in read_json("modules.json")}
        self._uses_cls_pooling = pooling == {"cls_token"}
        self._unsupported_steps = ", ".join(sorted((modules | pooling) - _SUPPORTED_STEPS))

    def _tokenize(self, texts: Sequence[str]) -> list[list[int]]:
        """Return each text's token ids. A text that is cut keeps its last token, the end marker."""
        limit = self._max_tokens
        shortened = [text[: _MAX_CHARACTERS_PER_TOKEN * limit] for text in texts]
        tokens = []
        for encoding in self._tokenizer.encode_batch(shortened):
            ids = encoding.ids
            tokens.append(ids if len(ids) <= limit else [*ids[: limit - 1], ids[-1]])
        return tokens

    def _run_network(self, tokens: list[list[int]]) -> Matrix:
        """Return a vector for each list of token ids. All the lists must have the same length."""
        ids = np.array(tokens, np.int64)
        available = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        inputs = {node.name: available[node.name] for node in self._session.get_inputs()}
        outputs = [node.name for node in self._session.get_outputs()]
        if "sentence_embedding" in outputs:  # The ONNX file includes the pooling.
            return self._session.run(["sentence_embedding"], inputs)[0]
        if self._unsupported_steps:
            raise ValueError(f"its ONNX file leaves out the step {self._unsupported_steps}")
        token_vectors = self._session.run(outputs[:1], inputs)[0]
        if token_vectors.ndim != 3:
            raise ValueError("it gives no vector for each token, so it is no sentence model")
        return token_vectors[:, 0] if self._uses_cls_pooling else token_vectors.mean(axis=1)


def download_model(name: str, revision: str | None = None) -> Path:
    """Return the model's folder in the Hugging Face cache, downloading the model if necessary.

    A given revision is looked for in the cache first, which needs no network, and then on the hub.
    If it is in neither, or none is given, the latest revision is used.
    """
    if name.startswith((".", "/", "~")):
        raise UserError(f"there is no folder {quoted(name)}")
    hub = _import_extra("huggingface_hub")
    attempts = [(revision, True), (revision, False)] if revision else []
    for commit, is_offline in [*attempts, (None, False)]:
        try:
            folder = hub.snapshot_download(
                name, revision=commit, allow_patterns=_DOWNLOADED_FILES, local_files_only=is_offline
            )
            return Path(folder)
        except Exception as error:  # The hub raises its own errors and those of its HTTP client.
            cause = type(error).__name__
    raise UserError(f"the model {quoted(name)} is no folder, and the hub did not give it ({cause})")


def _digest(files: Sequence[Path]) -> str:
    """Return one SHA-256 digest of the files' contents, in order."""
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def _import_extra(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise UserError("a sentence model needs: pip install 'clustermend[embed]'") from None
