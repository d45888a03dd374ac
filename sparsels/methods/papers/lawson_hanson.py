"""The methods of Lawson and Hanson, "Solving Least Squares Problems" (1974), chapter 23.

Bounds alone go to algorithm NNLS. With rows, equalities are eliminated, LSI becomes LDP, and LDP becomes NNLS again.
A QP is first written as a sum of squares (exercise 23.56).
"""

from sparsels.form.form import Form
from sparsels.methods.papers.finite.lsi import solve_lsi
from sparsels.methods.papers.finite.nnls import Nnls, solve_in_box
from sparsels.methods.papers.finite.squares import as_squares, entries_refusal
from sparsels.methods.run import Run


def refusal(form: Form) -> str | None:
    return entries_refusal(form)


def minimize(run: Run) -> None:
    squares = as_squares(run.form)
    if run.form.C is None and squares.linear is None:
        solve_in_box(run, squares, Nnls)
    else:
        solve_lsi(run, squares, minimize)
