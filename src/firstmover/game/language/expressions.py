"""Expression text to nodes. Python parses the text and never runs it: each form is listed here."""

import ast
import keyword
import re
import warnings
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise

from firstmover.errors import GameError, suggestion
from firstmover.game import limits
from firstmover.game.calendar.dates import PARTS, day_number
from firstmover.game.derived import ACROSS
from firstmover.game.labels import label_text
from firstmover.game.language import deriving
from firstmover.game.language.scope import Scope
from firstmover.game.place import Place, excerpt
from firstmover.game.symbolic.operations import COMPARISONS, ELEMENTWISE, FUNCTIONS

_OPERATORS = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.MatMult: "@",
}  # fmt: skip
_COMPARISONS = {
    ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!=",
}  # fmt: skip
_INSTEAD = {
    ast.BitXor: "Write a power as a ** b.",
    ast.Subscript: "The elements of a vector x are x_1, x_2 and so on.",
    ast.IfExp: "Write where(condition, a, b).",
    ast.BoolOp: "A comparison is 0 or 1: multiply for 'and', and take max(a, b) for 'or'.",
    ast.Tuple: "Write a vector as [a, b], and a decimal with a point.",
}
_ALLOWED = f"Use numbers, names, + - * / ** @, comparisons, [a, b] and {', '.join(FUNCTIONS)}."
#: Added to a name such as `lambda`, which is natural in a game but a keyword to Python.
_KEYWORD_MARK = "ǂ"
_KEYWORDS = re.compile(rf"\b({'|'.join(keyword.kwlist)})\b")
#: A comment, or text in straight or curly quotes.
_QUOTED = re.compile(r"""#.*|"([^"\n]*)"|'([^'\n]*)'|[“„]([^“”\n]*)[”“]|‘([^\n]*?)’(?!\w)""")
#: Functions that a game's own names may share, since only a function is ever called.
_DERIVING = ("last", "usual", "expected", "chance", "kept")
_SPECIAL = (*_DERIVING, *PARTS)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">="})


class Expression:
    """One parsed expression."""

    def __init__(self, text: str, scope: Scope, place: Place) -> None:
        self.scope, self.graph, self.place = scope, scope.graph, place
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise place.error(
                f"this expression has {len(text):,} characters, past the limit of "
                f"{limits.EXPRESSION_CHARACTERS:,}. Move parts of it to [terms] or [constants]."
            )
        text, quoted = _without_quotes(text)
        text = " ".join(text.translate(_TYPOGRAPHY).split())
        if not text:
            raise place.error('the expression is empty. For no cost, write "0".')
        depths = accumulate((letter in "([") - (letter in ")]") for letter in text)
        if max(depths) > limits.EXPRESSION_LEVELS:
            raise self._too_deep()
        marked = _KEYWORDS.sub(lambda word: word[0] + _KEYWORD_MARK * (word[0] in scope), text)
        text, self.text = (_with_quotes(written, quoted) for written in (text, marked))
        try:
            with warnings.catch_warnings(action="ignore"):
                self.tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError) as error:
            column = getattr(error, "offset", None) or len(text)
            near = excerpt(text[max(0, column - 40) : column + 40])
            reason = excerpt(getattr(error, "msg", str(error)))
            raise place.error(f'cannot read "{near}": {reason}. {_ALLOWED}') from None
        except (RecursionError, MemoryError):
            raise self._too_deep() from None

    def names(self) -> set[str]:
        parts = list(ast.walk(self.tree))
        called: set[ast.AST] = {part.func for part in parts if isinstance(part, ast.Call)}
        called |= {
            x for part in parts if isinstance(part, ast.keyword) for x in ast.walk(part.value)
        }
        found = (part.id for part in parts if isinstance(part, ast.Name) and part not in called)
        return {name.removesuffix(_KEYWORD_MARK) for name in found}

    def node(self) -> int:
        return self._build_any(self.tree, 0)

    def comparisons(self) -> list[tuple[int, str, int]]:
        """Each link of `a <= b <= c`; none if the expression is not a comparison."""
        return self._links(self.tree, 0) if isinstance(self.tree, ast.Compare) else []

    def _build(self, tree: ast.expr, level: int) -> int:
        """A node that holds numbers."""
        return self.scope.numeric(self._build_any(tree, level), self.place)

    def _build_any(self, tree: ast.expr, level: int) -> int:
        if level > limits.EXPRESSION_LEVELS:
            raise self._too_deep()
        level += 1
        match tree:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if abs(value) > 1.7e308:
                    raise self.place.error("a number here is too large. Use larger units.")
                return self.graph.constant(float(value))
            case ast.Constant(value=str() as text) if self.scope.dates:
                return self.graph.constant(day_number(text, self.place))
            case ast.Constant(value=str() as text):
                raise self.place.error(
                    f'"{excerpt(text)}" is not allowed. Text is only for a category, as in '
                    "store == \"North\", or a date. Declare one in [context], with its 'kind'."
                )
            case ast.Name(id=name):
                return self.scope.find(name.removesuffix(_KEYWORD_MARK), self.place)
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self._build(operand, level)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return self._apply("negative", self._build(operand, level))
            case ast.BinOp():
                return self._chain(tree, level)
            case ast.Compare():
                links = [self._apply(op, a, b) for a, op, b in self._links(tree, level)]
                return reduce(lambda a, b: self._apply("*", a, b), links)
            case ast.List(elts=[_, *_] as items):
                return self._apply("stack", *(self._build(item, level) for item in items))
            case ast.Call(func=ast.Name(id=name), args=args, keywords=[]):
                if name in _DERIVING:
                    return self._derived(name, args, level)
                if name in PARTS:
                    return self._of_date(name, [self._build_any(arg, level) for arg in args])
                if name not in FUNCTIONS:
                    hint = suggestion(name[:80], (*FUNCTIONS, *_SPECIAL))
                    raise self.place.error(f"unknown function '{excerpt(name)}'. {hint}")
                return self._call(name, [self._build(arg, level) for arg in args])
            case ast.Call(func=ast.Name(id=name), args=[x], keywords=[ast.keyword("per", per)]) if (
                name in ACROSS
            ):
                names = self._per(per)
                return deriving.across(self.scope, name, self._build(x, level), names, self.place)
            case ast.Call(keywords=[_, *_]):
                raise self.place.error(
                    "this keyword is not allowed. Only sum, mean, min and max take one, as in "
                    "sum(price, per = store)."
                )
        raise self._not_allowed(tree, type(tree))

    def _chain(self, tree: ast.expr, level: int) -> int:
        # Python nests a + b + c to the left, but a long sum is one level to its writer.
        steps = []
        while isinstance(tree, ast.BinOp):
            if type(tree.op) not in _OPERATORS:
                raise self._not_allowed(tree, type(tree.op))
            steps.append((_OPERATORS[type(tree.op)], tree.right))
            tree = tree.left
        left = self._build(tree, level)
        for op, operand in reversed(steps):
            right = self._build(operand, level)
            if op == "**" and (exponent := self._whole(right)) is not None:
                left = self.graph.apply("whole_power", [left], self.place, exponent)
            else:
                left = self._apply(op, left, right)
        return left

    def _whole(self, index: int) -> int | None:
        op, _, shape, value = self.graph[index]
        if op == "constant" and not shape and abs(value) <= 1024 and value == int(value):
            return int(value)
        return None

    def _links(self, tree: ast.Compare, level: int) -> list[tuple[int, str, int]]:
        if any(type(op) not in _COMPARISONS for op in tree.ops):
            raise self._not_allowed(tree, ast.Compare)
        sides = (tree.left, *tree.comparators)
        nodes = [None if _labels(side) else self._build_any(side, level) for side in sides]
        links = []
        for op, pair, built in zip(tree.ops, pairwise(sides), pairwise(nodes), strict=True):
            relation = _COMPARISONS[type(op)]
            if any(node in self.scope.categories for node in built):
                links.append(self._same_label(relation, pair, built))
            else:
                left, right = (
                    self._build(side, level) if node is None else node
                    for side, node in zip(pair, built, strict=True)
                )
                links.append((left, relation, right))
        return links

    def _same_label(
        self, relation: str, sides: Sequence[ast.expr], nodes: Sequence[int | None]
    ) -> tuple[int, str, int]:
        """A comparison of a category with labels, or with another category."""
        scope, graph = self.scope, self.graph
        first = int(nodes[0] not in scope.categories)
        own, other = nodes[first], nodes[1 - first]
        assert own is not None
        variable, labels = scope.categories[own], _labels(sides[1 - first])
        if relation not in ("==", "!=") or not (labels or other in scope.categories):
            raise scope.not_a_number(own, self.place)
        if other is None:
            codes = [scope.code(variable, label, self.place) for label in labels]
            other = graph.constant(codes if isinstance(sides[1 - first], ast.List) else codes[0])
        elif scope.categories[other] != variable:
            return scope.share_a_label(own, other, self.place), relation, graph.constant(1)
        return own, relation, other

    def _derived(self, name: str, args: list[ast.expr], level: int) -> int:
        scope, place, lag = self.scope, self.place, 1
        if name == "last" and len(args) == 2:
            lag = self._whole(self._build(args[1], level)) or 0
            if not 1 <= lag <= deriving.MOST_LAGS:
                raise place.error(
                    f"in last(x, k), k is a whole number from 1 to {deriving.MOST_LAGS}."
                )
        elif len(args) != 1:
            raise place.error(f"{name} got {len(args)} arguments. Write {name}(x).")
        scope.answering += 1
        node = (self._build_any if name == "last" else self._build)(args[0], level)
        scope.answering -= 1
        if name == "last":
            return deriving.last(scope, node, lag, place)
        if name == "usual":
            return deriving.usual(scope, node, place)
        if name == "chance":
            node = (
                node
                if self.graph[node].op in COMPARISONS
                else self._apply("!=", node, self.graph.constant(0))
            )
        return deriving.believed(scope, "kept" if name == "kept" else "expected", node, place)

    def _per(self, tree: ast.expr) -> list[str]:
        match tree:
            case ast.Name(id=name) | ast.Constant(value=str() as name):
                return [name.removesuffix(_KEYWORD_MARK)]
            case ast.List(elts=[_, *_] as items) | ast.Tuple(elts=[_, *_] as items):
                return [name for item in items for name in self._per(item)]
        raise self.place.error(
            "'per' takes a category, a list of them as in [zone, product], or round."
        )

    def _of_date(self, name: str, args: list[int]) -> int:
        if len(args) != 1:
            raise self.place.error(f"{name} got {len(args)} arguments. Write {name}(x).")
        if self.scope.dates.keys().isdisjoint(self.graph.needed(args)):
            raise self.place.error(
                f'{name} takes a date. Declare one in [context], as in day = {{ kind = "date" }}.'
            )
        return self._apply(name, *args)

    def _call(self, name: str, args: list[int]) -> int:
        if name in ("min", "max") and len(args) > 1:
            pairwise_op = "minimum" if name == "min" else "maximum"
            return reduce(lambda a, b: self._apply(pairwise_op, a, b), args)
        if len(args) != (3 if name == "where" else 1):
            usage = "condition, a, b" if name == "where" else "x"
            raise self.place.error(f"{name} got {len(args)} arguments. Write {name}({usage}).")
        if name in (*ELEMENTWISE, "where") or self.graph[args[0]].shape:
            return self._apply(name, *args)
        return args[0]

    def _apply(self, op: str, *args: int) -> int:
        return self.graph.apply(op, args, self.place)

    def _not_allowed(self, tree: ast.expr, form: type) -> GameError:
        part = excerpt(ast.get_source_segment(self.text, tree) or self.text)
        return self.place.error(f'"{part}" is not allowed. {_INSTEAD.get(form, _ALLOWED)}')

    def _too_deep(self) -> GameError:
        return self.place.error(
            f"this expression is nested past the limit of {limits.EXPRESSION_LEVELS} levels. "
            "Move parts of it to [terms], or write long sums with vectors."
        )


def _without_quotes(text: str) -> tuple[str, list[str]]:
    """`text` without comments, and with a NUL for each quoted text, which must stay as it is."""
    quoted = []

    def set_aside(match: re.Match[str]) -> str:
        if match.lastindex is None:
            return ""
        quoted.append(match[match.lastindex])
        return "\0"

    return _QUOTED.sub(set_aside, text.replace("\0", "\ufffd")), quoted


def _with_quotes(text: str, quoted: list[str]) -> str:
    waiting = iter(quoted)
    return re.sub("\0", lambda _: repr(next(waiting)), text)


def _labels(tree: ast.expr) -> list[str]:
    """What a literal, or a list of literals, would name if it were compared with a category."""
    match tree:
        case ast.Constant(value=str() | int() | float() as value):
            return [label_text(value)]
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
            return [label_text(-value)]
        case ast.List(elts=items) if not any(isinstance(item, ast.List) for item in items):
            found = [_labels(item) for item in items]
            return [labels[0] for labels in found] if all(found) else []
    return []
