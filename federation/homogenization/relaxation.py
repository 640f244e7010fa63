"""Weakens a condition on fused objects into one that a single server can evaluate.

A fused object has its leader's geometry, and its leader's attributes wherever the leader has them. So the
leader is found if a test of an attribute also lets pass whatever lacks that attribute.
"""

from awm.query.conditions import And, AttributeCondition, Condition, IsNull, Not, Or
from awm.versions.allen import InPeriod

_NEVER = Or(())


def relaxed(condition: Condition) -> Condition:
    """Return a condition that holds for the leader of every fused object which meets this one."""
    return _bound(condition, upper=True)


def _bound(condition: Condition, *, upper: bool) -> Condition:
    """Bound a condition from above or, under a negation, from below."""
    match condition:
        case And(parts) | Or(parts):
            return type(condition)(tuple(_bound(part, upper=upper) for part in parts))
        case Not(part):
            return Not(_bound(part, upper=not upper))
        case InPeriod(attribute=start, end=end):  # its two ends may come from different representations
            lacking = Or((IsNull(start), IsNull(end)))
            return Or((condition, lacking)) if upper else And((condition, Not(lacking)))
        case AttributeCondition(attribute) if upper:
            return Or((condition, IsNull(attribute)))
        case IsNull() if not upper:
            return _NEVER
    return condition


def seed_of(condition: Condition) -> Condition | None:
    """Return a test of attributes that some single representation of every match passes, if there is one.

    Two tests joined by *and* may be passed by different representations, so only one of them is taken.
    """
    match condition:
        case InPeriod(attribute=start, end=end):
            return Or((Not(IsNull(start)), Not(IsNull(end))))
        case AttributeCondition():
            return condition
        case Not(IsNull()):
            return condition
        case And(parts):
            return next(filter(None, map(seed_of, parts)), None)
        case Or(parts) if all(seeds := [seed_of(part) for part in parts]):
            return Or(tuple(filter(None, seeds)))
    return None
