"""Finds expressions that save a line and cost the reader a minute.

`python tests/support/habits.py FOLDER...` lists them.
"""

import ast
import re
import sys
from pathlib import Path

_SEQUENCES = (ast.List, ast.Tuple, ast.JoinedStr, ast.ListComp)
_PREDICATES = re.compile(
    r"bool|any|all|_?(is|has|can|may|needs|with|wants|uses)(_\w+|instance|disjoint)?|\w+swith"
)


def _is_sequence(node):
    return isinstance(node, _SEQUENCES) or (
        isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    )


def _is_truth(node):
    if isinstance(node, ast.Call):
        return _is_truth(node.func)
    if isinstance(node, ast.Name | ast.Attribute):
        return bool(_PREDICATES.fullmatch(getattr(node, "id", None) or node.attr))
    return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(getattr(node, "op", None), ast.Not)


def _is_empty(node):
    return isinstance(node, ast.List | ast.Tuple) and not node.elts


def _own_expressions(node):
    """Without those in a comprehension's condition, where a name cannot have a line of its own."""
    yield node
    if not isinstance(node, ast.comprehension):
        for child in ast.iter_child_nodes(node):
            yield from _own_expressions(child)


def _habit(node):
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        for one, other in ((node.left, node.right), (node.right, node.left)):
            if _is_sequence(one) and _is_truth(other):
                return "a sequence is multiplied by a truth value"
    if isinstance(node, ast.For | ast.comprehension):
        source = node.iter
        if isinstance(source, ast.IfExp) and (_is_empty(source.body) or _is_empty(source.orelse)):
            return "a loop's source stands for an if"
    if isinstance(node, ast.For) and not node.orelse and isinstance(node.body[-1], ast.Raise | ast.Return):
        return "a loop that never comes round stands for an if"
    if isinstance(node, ast.Call):
        arguments = [*node.args, *(keyword.value for keyword in node.keywords)]
        if any(isinstance(inner, ast.NamedExpr) for each in arguments for inner in _own_expressions(each)):
            return "a call's arguments hold an assignment"
    return None


def habits_in(paths):
    """A line for each, with its place."""
    files = [file for path in paths for file in ([path] if path.is_file() else sorted(path.rglob("*.py")))]
    found = []
    for file in files:
        for node in ast.walk(ast.parse(file.read_bytes())):
            if habit := _habit(node):
                found.append(f"{file}:{getattr(node, 'lineno', None) or node.iter.lineno}: {habit}")
    return list(dict.fromkeys(found))


if __name__ == "__main__":
    print("\n".join(habits_in(map(Path, sys.argv[1:]))))
