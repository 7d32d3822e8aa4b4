"""A JSON Schema as subjects and traits: one subject for each field, however deeply it is nested."""

from tests.promises.comparison import LOWER_BOUNDS, UPPER_BOUNDS


def flatten(subject, schema, *, output=False):
    """What the schema accepts or, for an `output`, what its readers can count on."""
    return _flatten(subject, schema, schema, output)


def _flatten(subject, schema, root, output):
    forms = list(_forms(schema, root))
    types = sorted({kind for form in forms for kind in _listed(form.get("type", []))})
    values = sorted({value for form in forms for value in form.get("enum", ())}, key=str)
    required = sorted({name for form in forms for name in form.get("required", ())})
    if output:
        traits = {"gives": types, "always has": required, "offers": values}
    else:
        traits = {"takes": types, "requires": required, "only": values or None}
        copied = ("default", "pattern", *LOWER_BOUNDS, *UPPER_BOUNDS)
        traits |= {key: form[key] for form in (*forms, schema) for key in copied if key in form}
    yield subject, {name: value for name, value in traits.items() if value not in ([], None)}
    for form in forms:
        for name, field in form.get("properties", {}).items():
            yield from _flatten(f"{subject} .{name}", field, root, output)
        for key, step in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(form.get(key), dict):
                yield from _flatten(f"{subject} {step}", form[key], root, output)


def _forms(schema, root):
    """The alternatives that a schema allows, with its references followed."""
    if "$ref" in schema:
        _, section, name = schema["$ref"].split("/")
        yield from _forms(root[section][name], root)
    elif "anyOf" in schema:
        for alternative in schema["anyOf"]:
            yield from _forms(alternative, root)
    else:
        yield schema


def _listed(value):
    return value if isinstance(value, list) else [value]
