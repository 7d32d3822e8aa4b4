"""Text as the vectors of a sentence model, run by ONNX Runtime.

A collection stores the model's name and a digest of its files, so later adds are embedded alike.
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
from clustermend_worker.features.records import without_breaks
from clustermend_worker.formatting import quoted

MARK = b"S"
"""What the stored form starts with."""

_WEIGHTS = "onnx/model.onnx", "model.onnx"
_FILES = [*_WEIGHTS, *(f"{name}_data" for name in _WEIGHTS), "tokenizer.json", "modules.json"]
_FILES += ["1_Pooling/config.json", "sentence_bert_config.json"]
_KNOWN_STEPS = {"Transformer", "Pooling", "Normalize", "cls_token", "mean_tokens"}
_MOST_TOKENS = 512  # unless the model says
_TOKENS_A_BATCH = 2048
_TEXTS_AT_ONCE = 4096


class _Stored(msgspec.Struct):
    name: str
    revision: str | None
    digest: str


class SentenceEmbedder:
    """`name` is a folder, or a model on the Hugging Face hub. `revision` is a commit there."""

    def __init__(self, name: str, revision: str | None = None) -> None:
        for switch in ("ORT_DISABLE_TELEMETRY", "HF_HUB_DISABLE_TELEMETRY"):
            os.environ.setdefault(switch, "1")  # They are read on import.
        runtime = _imported("onnxruntime")
        folder = Path(name).resolve() if Path(name).is_dir() else fetched(name, revision)
        self.name = str(folder) if Path(name).is_dir() else name
        self._revision = None if Path(name).is_dir() else folder.name
        weights = next((folder / file for file in _WEIGHTS if (folder / file).exists()), None)
        if weights is None or not (folder / "tokenizer.json").exists():
            raise UserError(
                f"the model {quoted(name)} lacks model.onnx or tokenizer.json: "
                "give one that is exported to ONNX, such as Xenova/all-MiniLM-L6-v2"
            )
        try:
            self._read_recipe(folder)
            self._session = runtime.InferenceSession(weights, providers=["CPUExecutionProvider"])
            self.dimensions = self._run([self._tokens(["a"])[0]]).shape[1]
        except Exception as error:  # Those two libraries have no narrower class.
            raise UserError(f"the model {quoted(name)} cannot be used: {error!s:.300}") from None
        self._digest = _digest([weights, folder / "tokenizer.json"])

    def embed(self, texts: Sequence[str], progress: Callable[[int], object] = bool) -> Matrix:
        """A float32 row for each text; zeros for an empty one. `progress` gets the number done."""
        vectors = np.zeros((len(texts), self.dimensions), np.float32)
        for start in range(0, len(texts), _TEXTS_AT_ONCE):
            progress(start)
            some = [*map(without_breaks, texts[start : start + _TEXTS_AT_ONCE])]
            tokens = self._tokens(some)
            # Texts of one length go together. So none is padded, which could change its vector.
            by_length: dict[int, list[int]] = {}
            for at in (at for at, text in enumerate(some) if text.strip()):
                by_length.setdefault(len(tokens[at]), []).append(at)
            for length, places in by_length.items():
                for first in range(0, len(places), step := max(_TOKENS_A_BATCH // length, 1)):
                    batch = places[first : first + step]
                    vectors[np.add(batch, start)] = self._run([tokens[at] for at in batch])
        return vectors

    def to_bytes(self) -> bytes:
        return MARK + msgspec.json.encode(_Stored(self.name, self._revision, self._digest))

    @classmethod
    def from_bytes(cls, data: bytes, place: str | None = None) -> Self:
        """The model that was stored. `place` says where it is on this machine."""
        stored = msgspec.json.decode(data.removeprefix(MARK), type=_Stored)
        need = f"the collection's texts are embedded with {quoted(stored.name)}"
        try:
            embedder = cls(place or stored.name, None if place else stored.revision)
        except UserError as problem:
            raise UserError(f"{need}, but {problem}. embed_model can name a copy of it") from None
        if embedder._digest != stored.digest:
            raise UserError(f"{need}, and the files of {quoted(embedder.name)} differ from those")
        return embedder

    def _read_recipe(self, folder: Path) -> None:
        """What Sentence Transformers does around the network, where the model's files say."""

        def read(name: str) -> Any:
            return json.loads((folder / name).read_bytes()) if (folder / name).exists() else {}

        spec = read("tokenizer.json")
        most = (spec.get("truncation") or {}).get("max_length") or _MOST_TOKENS
        self._most_tokens = read("sentence_bert_config.json").get("max_seq_length") or most
        bare = json.dumps(spec | {"padding": None, "truncation": None})
        tokenizer = _imported("tokenizers").Tokenizer.from_str(bare)
        self._tokenizer = tokenizer.compile() if hasattr(tokenizer, "compile") else tokenizer  # 1.0
        modes = {name for name, on in read("1_Pooling/config.json").items() if on is True}
        modes = {name.removeprefix("pooling_mode_") for name in modes - {"include_prompt"}}
        layers = {module["type"].rpartition(".")[2] for module in read("modules.json")}
        self._is_pooled_by_first = modes == {"cls_token"}
        self._unsupported = ", ".join(sorted((layers | modes) - _KNOWN_STEPS))

    def _tokens(self, texts: Sequence[str]) -> list[list[int]]:
        most, found = self._most_tokens, []
        for encoding in self._tokenizer.encode_batch([text[: 20 * most] for text in texts]):
            ids = encoding.ids
            found.append(ids if len(ids) <= most else [*ids[: most - 1], ids[-1]])
        return found

    def _run(self, tokens: list[list[int]]) -> Matrix:
        ids, outputs = np.array(tokens, np.int64), [one.name for one in self._session.get_outputs()]
        given = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": ids * 0}
        inputs = {one.name: given[one.name] for one in self._session.get_inputs()}
        if "sentence_embedding" in outputs:
            return self._session.run(["sentence_embedding"], inputs)[0]
        if self._unsupported:
            raise ValueError(f"its ONNX file leaves out the step {self._unsupported}")
        states = self._session.run(outputs[:1], inputs)[0]
        if states.ndim != 3:
            raise ValueError("it gives no vector for each token, so it is no sentence model")
        return states[:, 0] if self._is_pooled_by_first else states.mean(axis=1)


def fetched(name: str, revision: str | None = None) -> Path:
    """The folder in the hub's cache. A revision that is there needs no network."""
    if name.startswith((".", "/", "~")):
        raise UserError(f"there is no folder {quoted(name)}")
    hub = _imported("huggingface_hub")
    tries = [(revision, True), (revision, False)] if revision else []
    for wanted, is_offline in [*tries, (None, False)]:
        try:
            options = {"revision": wanted, "allow_patterns": _FILES, "local_files_only": is_offline}
            return Path(hub.snapshot_download(name, **options))
        except Exception as error:  # Its own classes, and those of whichever HTTP client it has.
            cause = type(error).__name__
    raise UserError(f"the model {quoted(name)} is no folder, and the hub did not give it ({cause})")


def _digest(files: Sequence[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def _imported(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise UserError("a sentence model needs: pip install 'clustermend[embed]'") from None
