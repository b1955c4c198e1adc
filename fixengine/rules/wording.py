"""Puts a rule into words. No value from a message is ever quoted, since it may be a secret."""

from fixengine.codec.tables import label
from fixengine.rules.plan import BoundRule, Place, Test

_COMPARISONS = {"=": "is", "!=": "is not", ">": "is more than", "<": "is less than"}


def describe(bound: BoundRule) -> str:
    """The rule as a sentence."""
    rule = bound.rule
    subject = _listed(rule.names, bound.subjects, ", " if rule.kind == "unique" else " or ")
    verb = {
        "required": "is required",
        "forbidden": "is not allowed",
        "only": "is allowed only",
        "unique": "must be unique among the entries"
        if len(rule.names) == 1
        else "must be a unique combination",
    }[rule.kind]
    conditions = " and ".join(map(_clause, bound.tests))
    return f"{subject} {verb} when {conditions}" if conditions else f"{subject} {verb}"


def _clause(test: Test) -> str:
    condition = test.condition
    if condition.kind == "not last":
        return "another entry follows"
    if condition.kind == "anywhere":
        return f"any {condition.names[0]} field is present"
    subject = _listed(condition.names, test.places, " and " if condition.kind == "absent" else " or ")
    if condition.values:
        return f"{subject} {_COMPARISONS[condition.kind]} {' or '.join(condition.values)}"
    plural = condition.kind == "absent" and len(condition.names) > 1
    return f"{subject} {'are' if plural else 'is'} {condition.kind}"


def _listed(names: tuple[str, ...], places: tuple[Place, ...], separator: str) -> str:
    labels = {place.field.name: label(place.field) for place in places}
    return separator.join(labels.get(name) or name.replace("@", "a field of ") for name in names)
