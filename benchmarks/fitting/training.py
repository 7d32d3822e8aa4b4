"""A network's weights from groups of examples, by maximum likelihood."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

HIDDEN_UNITS, DECAY = 24, 1e-4
_MOST = 6000  # examples of one group
_HEADER = '''"""The scorers' weights, written by `python -m {}`.

Each has a row for each feature, the bias, and the output's weights followed by its own bias.
There is a column for each hidden unit.
"""

# fmt: off
# ruff: noqa: E501
'''


def fit(groups, emphasis, *, has_a_mark, steps, units=HIDDEN_UNITS, decay=DECAY):
    """The weights of each feature by name, the bias, and the output's weights.

    With `has_a_mark`, the likelihood is given that each question has a marked row, as that is how a
    split reads the odds. A question of n rows weighs 1/√n. A group weighs as the root of its size,
    times its `emphasis`. Both are by name.
    """
    groups = {name: some[:: len(some) // _MOST + 1] for name, some in groups.items() if some}
    found = [example for group in groups.values() for example in group]
    names = list(max((example.features for example in found), key=len))
    features = np.column_stack(
        [np.concatenate([e.features.get(name, 0 * e.marks) for e in found]) for name in names]
    )
    mean, spread = features.mean(axis=0), features.std(axis=0) + 1e-6
    inputs = np.column_stack([(features - mean) / spread, np.ones(len(features))])
    inputs = inputs.astype(np.float32)
    question = np.repeat(np.arange(len(found)), [len(example.marks) for example in found])
    marks, counts = (np.concatenate(column) for column in [*zip(*found, strict=True)][1:])
    weight = np.concatenate(
        [[emphasis.get(name, 1) * len(g) ** -0.5] * len(g) for name, g in groups.items()]
    )
    weight *= np.bincount(question, counts) ** -0.5 / weight.sum()

    def layers(flat):
        return flat[: -units - 1].reshape(-1, units), flat[-units - 1 :]

    def loss(flat):
        hidden, output = layers(flat.astype(np.float32))
        active = np.maximum(inputs @ hidden, 0)
        odds = (active @ output[:-1] + output[-1]).astype(float)
        hazard = np.bincount(question, counts * np.logaddexp(0, odds)) + 1e-12
        given = -np.expm1(-hazard) if has_a_mark else np.ones(len(found))
        value = weight @ (hazard + np.log(given) - np.bincount(question, counts * marks * odds))
        slope = weight[question] * counts * (expit(odds) / given[question] - marks)
        slope = slope.astype(np.float32)
        inner = inputs.T @ ((active > 0) * slope[:, None]) * output[:-1]
        gradient = np.concatenate([inner.ravel(), slope @ active, [slope.sum()]])
        return value + decay * flat @ flat, gradient + 2 * decay * flat

    guess = np.random.default_rng(0).normal(0, 0.2, (len(names) + 2) * units + 1)
    best = minimize(loss, guess, jac=True, method="L-BFGS-B", options={"maxiter": steps})
    hidden, output = layers(best.x)
    return (
        dict(zip(names, (hidden[:-1] / spread[:, None]).round(3).tolist(), strict=True)),
        (hidden[-1] - (mean / spread) @ hidden[:-1]).round(3).tolist(),
        output.round(3).tolist(),
    )


def write(module, command, networks):
    """Replace a module's source by these networks, each under its name."""

    def row(values):
        return f"({', '.join(f'{value:6.3f}' for value in values)}),"

    lines = []
    for title, (hidden, bias, output) in networks.items():
        rows = [f"    {f'{chr(34)}{name}{chr(34)}:':22}{row(w)}" for name, w in hidden.items()]
        lines += [f"{title} = ({{", *rows, f"{'},':26}{row(bias)}", f"{'':26}{row(output)}", ")"]
    Path(module.__file__).write_text(_HEADER.format(command) + "\n".join(lines) + "\n", "utf-8")
