"""Makes a style's CSS fit to stand inside a map, which may itself stand inside any page."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import tinycss2

from awm.errors import BadInput

_ROOT = re.compile(r"(:root|svg|\.nexus-map)(?![\w-])")
_CONDITIONS = ("media", "supports")


def parse(text: str, file_name: str) -> list[Any]:
    """Return a file's rules. One that is malformed, or could not be confined to the map, is refused."""
    return _checked(tinycss2.parse_stylesheet(text, skip_comments=True, skip_whitespace=True), file_name)


def _checked(rules: list[Any], file_name: str) -> list[Any]:
    for rule in rules:
        place = f"{file_name}, line {rule.source_line}"
        if rule.type == "error":
            raise BadInput(f"{place}: {rule.message}")
        if rule.type == "at-rule":
            if rule.lower_at_keyword not in _CONDITIONS or rule.content is None:
                raise BadInput(
                    f"{place}: @{rule.at_keyword} would reach beyond the map; only @media and @supports work"
                )
            rule.content = _checked(tinycss2.parse_rule_list(rule.content, True, True), file_name)
            continue
        rule.content = tinycss2.parse_blocks_contents(rule.content, skip_comments=True, skip_whitespace=True)
        if fault := next((part for part in rule.content if part.type != "declaration"), None):
            raise BadInput(f"{file_name}, line {fault.source_line}: expected `property: value;`")
    return rules


def scoped(rules: Sequence[Any], scope: str) -> str:
    """Write rules so that they match only inside the element of a class, which `:root` or `svg` stands for.

    The variables of `:root` are filled in, since few programs other than browsers know them.

    >>> scoped(parse(":root { --ink: red } a, :root.b c { fill: var(--ink) }", "a.css"), "s")
    '.s a,.s.b c{fill:red}'
    """
    roots = [rule for rule in rules if rule.type != "at-rule" and _ROOT.fullmatch(_selectors(rule.prelude)[0])]
    declared = (one for rule in roots for one in rule.content if one.name.startswith("--"))
    variables = {one.name: one.value for one in declared}
    for rule in roots:
        rule.content = [one for one in rule.content if one.name not in variables]
    return "".join(_written(rules, f".{scope}", variables))


def _written(rules: Sequence[Any], root: str, variables: dict[str, Any]) -> Iterator[str]:
    for rule in rules:
        if rule.type == "at-rule":
            inner = "".join(_written(rule.content, root, variables))
            yield f"@{rule.at_keyword}{tinycss2.serialize(rule.prelude)}{{{inner}}}"
        elif rule.content:
            selectors = (
                _ROOT.sub(root, own, 1) if _ROOT.match(own) else f"{root} {own}" for own in _selectors(rule.prelude)
            )
            values = (
                f"{one.name}:{_filled(one.value, variables).strip()}{'!important' * one.important}"
                for one in rule.content
            )
            yield f"{','.join(selectors)}{{{';'.join(values)}}}"


def _selectors(prelude: list[Any]) -> list[str]:
    selectors: list[list[Any]] = [[]]
    for token in prelude:
        if token == ",":
            selectors.append([])
        else:
            selectors[-1].append(token)
    return [tinycss2.serialize(tokens).strip() for tokens in selectors]


def _filled(tokens: list[Any], variables: dict[str, Any]) -> str:
    written = []
    for token in tokens:
        if token.type != "function":
            written.append(token.serialize())
        elif token.lower_name == "var" and (name := _selectors(token.arguments)[0]) in variables:
            others = {other: value for other, value in variables.items() if other != name}  # ends a circle
            written.append(_filled(variables[name], others).strip())
        else:
            written.append(f"{token.name}({_filled(token.arguments, variables)})")
    return "".join(written)
