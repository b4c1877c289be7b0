"""Weights that are built from several fitted chains, as a graph that can be refitted and differentiated.

Every node is a number for each row. A row's weight is its sampling weight times the last node.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from nrbias.arrays import Classes, Floats, Ints, sum_by
from nrbias.sample.response.status import NONRESPONDENT, RESPONDENT
from nrbias.sample.sample import Sample
from nrbias.weighting.engine.cells import Cells, add, make_cells
from nrbias.weighting.engine.chain import Chain, Weighting
from nrbias.weighting.engine.step import Block, Fit, Step


class Node(ABC):
    inputs: Sequence[Node] = ()
    values: Floats  # (rows,), in the full sample

    def __mul__(self, other: Node) -> Node:
        for factor, rest in ((self, other), (other, self)):
            if isinstance(factor, Constant) and (factor.values[rest.values != 0] == 1).all():
                return rest
        return _Product(self, other)

    def __sub__(self, other: Node) -> Node:
        return _Difference(self, other)

    def keys(self) -> list[Ints]:
        """Codes such that rows which agree on them, and on the inputs' keys, have one value under any weights."""
        return []

    def predicted(self, case_row: Ints | None) -> Floats | float:
        """This node's contribution to `Weighting.predicted_factors`."""
        return 1.0


class Constant(Node):
    def __init__(self, values: Floats) -> None:
        self.values = values

    def keys(self) -> list[Ints]:
        return [pd.factorize(self.values)[0]]


class _Product(Node):
    def __init__(self, left: Node, right: Node) -> None:
        self.inputs, self.values = (left, right), left.values * right.values

    def predicted(self, case_row: Ints | None) -> Floats | float:
        return self.inputs[0].predicted(case_row) * self.inputs[1].predicted(case_row)


class _Difference(Node):
    def __init__(self, left: Node, right: Node) -> None:
        self.inputs, self.values = (left, right), left.values - right.values


class Fitted(Node):
    """The factors of some steps, fitted to the weights of its inputs. Each row gets the factor of its `case_row`."""

    def __init__(self, inputs: Sequence[Node], cells: Cells, factors: Floats, case_row: Ints, fits: list[Fit]) -> None:
        self.inputs, self.cells, self.fits = inputs, cells, fits
        self.parent = np.minimum(cells.index[case_row], cells.n_respondent)
        self.values = np.append(factors, 0.0)[self.parent]

    def keys(self) -> list[Ints]:
        return [self.cells.index, self.parent]

    @abstractmethod
    def refit(self, totals: Sequence[Floats], block: Block) -> Floats:
        """Refit to each input's weights (replicates, cells). Returns factors (replicates, respondent cells)."""

    @abstractmethod
    def pullback(self, gradient: Floats) -> Sequence[Floats | None]:
        """Convert ∂θ/∂factors to the derivative with respect to each input's weights, for the first cells."""

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        """Convert ∂θ/∂factors to the derivative with respect to the factors of the one step `fit`."""
        return gradient


class ChainNode(Fitted):
    def __init__(self, entering: Node, chain: Chain, case_row: Ints) -> None:
        super().__init__([entering], chain.cells, chain.factors, case_row, chain.fits)
        self.chain, self.case_row = chain, case_row

    def predicted(self, case_row: Ints | None) -> Floats | float:
        applies = case_row is None or np.array_equal(case_row, self.case_row)
        return self.chain.predicted_factors()[self.case_row] if applies else 1.0

    def refit(self, totals: Sequence[Floats], block: Block) -> Floats:
        return self.chain.refit(totals[0], block)

    def pullback(self, gradient: Floats) -> Sequence[Floats | None]:
        return [self.chain.pullback(gradient)]

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        return self.chain.gradient_at(fit, gradient)


class StepNode(Fitted):
    """A step whose base weights are not its incoming ones. Its inputs are the incoming weights and the base."""

    def __init__(self, incoming: Node, base: Node, cells: Cells, fit: Fit, predict: Callable[[], Floats]) -> None:
        super().__init__([incoming, base], cells, fit.factors, np.arange(len(cells.index)), [fit])
        self.predict = predict

    def predicted(self, case_row: Ints | None) -> Floats | float:
        return self.predict() if case_row is None else 1.0

    def refit(self, totals: Sequence[Floats], block: Block) -> Floats:
        return self.fits[0].refit(totals[0][:, : self.cells.n_respondent], totals[1][:, : self.cells.n_eligible], block)

    def pullback(self, gradient: Floats) -> Sequence[Floats | None]:
        return self.fits[0].pullback(gradient)


class _CellMap:
    """Sums and spreads values between the graph's cells and one node's, with no copy if their order is the same."""

    def __init__(self, codes: Ints, count: int) -> None:
        self.classes, self.count = Classes(np.minimum(codes, count), count + 1), count
        self.in_order = np.array_equal(self.classes.codes, np.minimum(np.arange(len(codes)), count))

    def sum(self, values: Floats) -> Floats:
        return (values if self.in_order else self.classes.sum(values))[:, : self.count]

    def spread(self, values: Floats) -> Floats:
        """Give each of the graph's cells its node cell's value. `values` may cover only the first cells."""
        width = len(self.classes.codes) if self.in_order else self.count + 1
        padded = values if values.shape[1] == width else np.pad(values, [(0, 0), (0, width - values.shape[1])])
        return padded if self.in_order else self.classes.spread(padded)


class GraphWeighting(Weighting):
    """A graph as one weight set. Its cells are the sets of rows that no node tells apart."""

    def __init__(self, sample: Sample, last: Node, steps: Sequence[Step], notes: Sequence[str] = ()) -> None:
        self.sample, self.last, self.steps, self.notes = sample, last, list(steps), list(notes)
        self._nodes = _in_order(last)
        self._fitted = [node for node in self._nodes if isinstance(node, Fitted)]
        self.fits = [fit for node in self._fitted for fit in node.fits]
        self.is_constant = not self._fitted
        constants = (node.values for node in self._nodes if isinstance(node, Constant))
        is_subsample = any(((values != 0) & (values != 1)).any() for values in constants)
        loses_cases = any(node.cells.n_respondent < node.cells.n_eligible for node in self._fitted)
        self.has_nonresponse = is_subsample or loses_cases
        by_row = any(node.cells.count == len(last.values) for node in self._fitted)
        keys = None if by_row else all_keys(last)
        status = np.where((last.values == 0) | (sample.sampling_weights == 0), NONRESPONDENT, RESPONDENT)
        self.cells = cells = make_cells(status, keys, RESPONDENT, RESPONDENT, sample.fieldwork.stages_lost)
        self.factors = last.values[cells.respondent_rows]
        self._is_product = not any(isinstance(node, _Difference) for node in self._nodes)
        self._twin: Weighting | None = None

    @property
    def identity(self) -> Weighting:
        return self._twin or self

    def share_with(self, others: Sequence[GraphWeighting]) -> None:
        """Reuse the estimates of an equal weighting, as the weights after a stage equal those that enter the next."""
        for other in others if self._is_product else ():
            has_same_fits = other._is_product and other._fitted == self._fitted
            if has_same_fits and np.array_equal(other.last.values, self.last.values):
                self._twin = other.identity
                return

    @cached_property
    def _totals(self) -> Floats:
        return sum_by(self.cells.index, self.sample.sampling_weights, self.cells.count)

    @cached_property
    def _maps(self) -> dict[Fitted, tuple[_CellMap, _CellMap]]:
        """For each fitted node, two maps from the graph's cells: where each adds its weight and takes its factor."""
        rows = self.cells.rows
        maps = {}
        for node in self._fitted:
            to_cells = _CellMap(node.cells.index[rows], node.cells.count)
            maps[node] = to_cells, _CellMap(node.parent[rows], node.cells.n_respondent)
        return maps

    def predicted_factors(self, case_row: Ints | None = None) -> Floats:
        return np.ones(len(self.last.values)) * self.last.predicted(case_row)

    def refit(self, totals: Floats, block: Block) -> Floats:
        values: dict[Node, Floats] = {}
        for node in self._nodes:
            inputs = [values[source] for source in node.inputs]
            if isinstance(node, Fitted):
                to_cells, parent = self._maps[node]
                weights = [to_cells.sum(_times(totals, factors)) for factors in inputs]
                values[node] = parent.spread(node.refit(weights, block))
            elif inputs:
                values[node] = inputs[0] * inputs[1] if isinstance(node, _Product) else inputs[0] - inputs[1]
            else:
                values[node] = node.values[self.cells.rows]
        return np.broadcast_to(values[self.last], totals.shape)[:, : self.cells.n_respondent]

    def pullback(self, gradient: Floats) -> Floats:
        return self._backwards(gradient, None)

    def gradient_at(self, fit: Fit, gradient: Floats) -> Floats:
        return self._backwards(gradient, fit)

    def _backwards(self, gradient: Floats, stop: Fit | None) -> Floats:
        rows, result = self.cells.rows, np.zeros((len(gradient), self.cells.count))
        adjoints = {self.last: np.pad(gradient, [(0, 0), (0, self.cells.count - self.cells.n_respondent)])}
        varies = {node for node in self._nodes if any(isinstance(source, Fitted) for source in _in_order(node))}

        def send(node: Node, adjoint: Floats, scale: Floats | float) -> None:
            if node in varies:
                adjoints[node] = add(adjoints.get(node), adjoint * scale)

        for node in reversed(self._nodes):
            if (adjoint := adjoints.pop(node, None)) is None or not node.inputs:
                continue
            if isinstance(node, Fitted):
                to_cells, parent = self._maps[node]
                by_factors = parent.sum(adjoint)
                if stop and stop in node.fits:
                    return node.gradient_at(stop, by_factors)
                for source, by_cell in zip(node.inputs, node.pullback(by_factors), strict=True):
                    if by_cell is not None:
                        by_weight = to_cells.spread(by_cell)
                        result += by_weight * source.values[rows]
                        send(source, by_weight, self._totals)
            else:
                left, right = node.inputs
                is_product = isinstance(node, _Product)
                send(left, adjoint, right.values[rows] if is_product else 1.0)
                send(right, adjoint, left.values[rows] if is_product else -1.0)
        return result


def _times(totals: Floats, factors: Floats) -> Floats:
    """The product, without a copy where all the factors are one."""
    return totals if factors.ndim == 1 and (factors == 1).all() else totals * factors


def all_keys(last: Node) -> list[Ints]:
    """The keys of a node and of all its inputs. Rows that agree on them have one value under any weights."""
    return [codes for node in _in_order(last) for codes in node.keys()]  # noqa: SIM118


def _in_order(last: Node) -> list[Node]:
    """The nodes that `last` depends on, and itself, each listed after its inputs."""
    ordered: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node not in ordered:
            for source in node.inputs:
                visit(source)
            ordered[node] = None

    visit(last)
    return list(ordered)
