"""The conditions of a `where`. Each is a frozen value that evaluates itself over a whole set of objects."""

from awm.query.conditions.attributes import COMPARISONS, AttributeCondition, Compare, In, IsNull, Like
from awm.query.conditions.identity import HasId
from awm.query.conditions.logic import ALWAYS, And, Condition, Not, Or, all_of, conjuncts
from awm.query.conditions.spatial import DISTANCE_ROOM, RELATIONS, Relates, WithinDistance, least_distance_m

__all__ = [
    "ALWAYS",
    "COMPARISONS",
    "DISTANCE_ROOM",
    "RELATIONS",
    "And",
    "AttributeCondition",
    "Compare",
    "Condition",
    "HasId",
    "In",
    "IsNull",
    "Like",
    "Not",
    "Or",
    "Relates",
    "WithinDistance",
    "all_of",
    "conjuncts",
    "least_distance_m",
]
