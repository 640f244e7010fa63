"""Weakens a condition on fused objects into one that a single server can evaluate.

A fused object has its leader's geometry, and its leader's attributes wherever the leader has them. So the
leader is found if a test of an attribute also lets pass whatever lacks that attribute.
"""

from awm.query.conditions import And, AttributeCondition, Condition, IsNull, Not, Or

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
        case AttributeCondition(attribute) if upper:
            return Or((condition, IsNull(attribute)))
        case IsNull() if not upper:
            return _NEVER
    return condition
