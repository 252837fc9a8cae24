"""A node's full conditional, as `model.conditional` gives it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from gibbsgraph.algebra.notation.layout import Layout, Printer, between, row, sign
from gibbsgraph.algebra.notation.markup import as_latex, as_text
from gibbsgraph.conjugacy.advice import conjugate_prior
from gibbsgraph.conjugacy.conditional import Derivation
from gibbsgraph.conjugacy.writing import lay_out, transcriber_for, write
from gibbsgraph.errors import ModelError, unknown_node
from gibbsgraph.graph.dag import named_graph
from gibbsgraph.graph.joint import Joint
from gibbsgraph.inspection.formulas import loop
from gibbsgraph.inspection.numbers import numbers_at
from gibbsgraph.inspection.plates import derive_for_reading

_NOT_SAMPLED = {
    "observed": "is wholly observed",
    "deterministic": "is deterministic",
    "data": "is data",
    "factor": "is a factor",
    "constraint": "is a constraint",
}


def require_sampled(joint: Joint, name: str) -> None:
    sampled = list(dict.fromkeys(draw.name for draw in joint.unknowns))
    if name in sampled:
        return
    graph = named_graph(joint.program)
    if name not in graph and name not in joint.program.variables:
        raise unknown_node(name, [*graph, *joint.program.variables])
    kind = graph.nodes[name]["kind"] if name in graph else "data"
    listed = ", ".join(map(repr, sampled[:12])) + (", ..." if len(sampled) > 12 else "")
    advice = f"Ask for a sampled node: {listed}." if sampled else "The model samples nothing."
    what = _NOT_SAMPLED.get(kind, "is not sampled")
    raise ModelError(f"{name!r} {what}, so it has no full conditional. {advice}")


def conditional_of(joint: Joint, name: str) -> Conditional:
    require_sampled(joint, name)
    return Conditional(
        joint, [derive_for_reading(joint, d) for d in joint.unknowns if d.name == name]
    )


class Conditional:
    """The distribution of a node's unknown elements, given everything else."""

    def __init__(self, joint: Joint, derivations: Sequence[Derivation]) -> None:
        self._joint, self._derivations = joint, list(derivations)

    @property
    def name(self) -> str:
        return self._derivations[0].site.name

    @property
    def parts(self) -> tuple[Conditional, ...]:
        """One conditional for each of the statements that make up the node."""
        return tuple(Conditional(self._joint, [part]) for part in self._derivations)

    @property
    def family(self) -> str | None:
        """The family that all parts share, or None."""
        families = {part.match.family if part.match else None for part in self._derivations}
        return families.pop() if len(families) == 1 else None

    @property
    def rule(self) -> str | None:
        """The textbook name of the derivation; that of the largest part, if they differ."""
        largest = max(self._derivations, key=lambda part: (part.rule != "prior", part.site.rows))
        return largest.rule if self.family else None

    @property
    def truncated(self) -> bool:
        return any(part.match is not None and part.match.truncated for part in self._derivations)

    @property
    def reason(self) -> str | None:
        """Why there is no family."""
        if self.family:
            return None
        reasons = dict.fromkeys(part.reason for part in self._derivations if part.reason)
        families = dict.fromkeys(part.match.family for part in self._derivations if part.match)
        priors = dict.fromkeys(filter(None, map(conjugate_prior, self._derivations)))
        reasons |= dict.fromkeys(f"{prior} would be conjugate" for prior in priors)
        return "; ".join(reasons) or f"its parts have different families: {', '.join(families)}"

    @property
    def parameters(self) -> dict[str, Any]:
        """Sympy expressions for a typical element, under the keys of `at`; empty with no family."""
        return dict(self._symbolic[0])

    @property
    def indices(self) -> dict[str, tuple[Any, ...]]:
        """For each parameter, the indices of the element that its expression gives."""
        return dict(self._symbolic[1])

    def latex(self) -> str:
        """The conditional, for LaTeX's math mode with amsmath."""
        lines = [as_latex(line) for line in self._lines()]
        return (
            lines[0]
            if len(lines) == 1
            else r"\begin{aligned}&" + r"\\&".join(lines) + r"\end{aligned}"
        )

    def __str__(self) -> str:
        return "\n".join(map(as_text, self._lines()))

    def __repr__(self) -> str:
        return str(self)

    def _repr_latex_(self) -> str:
        return "$\\displaystyle " + self.latex().replace(r"\allowbreak ", "") + "$"

    def _lines(self) -> list[Layout]:
        transcriber, lines = transcriber_for(self._joint), []
        for derivation in self._derivations:
            written = write(derivation, transcriber)
            legend = written.legend()
            line = lay_out(written, Printer(legend))[0].whole
            if len(self._derivations) > 1 and (
                rows := loop(written.counters, written.tests, legend)
            ):
                line = row(line, sign("for"), between(",", rows))
            lines.append(line)
        return lines

    @cached_property
    def _symbolic(self) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
        """The parameters, the indices of each, and the constants in them."""
        if self.family is None:
            return {}, {}, {}
        from gibbsgraph.inspection.parameters import sympy_parameters  # which imports sympy

        return sympy_parameters(self._joint, self._derivations)

    def at(self, /, **values: Any) -> dict[str, Any]:
        """The parameters, given the other nodes' values; NaN at elements that are not sampled."""
        self._require_family()
        return numbers_at(self._joint, self._derivations, values)

    def _require_family(self) -> None:
        if self.family is None:
            advice = " Look at each of its .parts." * (len(self._derivations) > 1)
            raise ModelError(
                f"The conditional of {self.name!r} has no named family, and so no parameters: "
                f"{self.reason}.{advice}"
            )
