"""What a verdict excuses, and whether that could matter.

An excuse is harmless if it is negligible beside the smallest datum that it could be mistaken for. Any other calls for
a second opinion in higher precision, where that is affordable.
"""

from collections.abc import Sequence

import numpy as np

from sparsels.judge.dual_bound import Dual
from sparsels.judge.feasibility import HARMLESS, HARMLESS_IF_FREE
from sparsels.judge.judge import Judge
from sparsels.judge.standing import Standing
from sparsels.linalg.fused import Value
from sparsels.result import Status


def has_doubts(judge: Judge) -> bool:
    """Whether the verdict rests on an excuse that more digits could overturn."""
    standing, certificate = judge.standing, judge.certificate
    if judge.status is Status.infeasible:
        return certificate is not None and certificate.is_doubtful
    if could_hide_a_conflict(judge):
        return True
    if certificate is not None:
        return certificate.is_doubtful
    if not standing.is_proven:
        has_datum = judge.origin.value or not standing.point.value  # to hold a residual against
        return not (has_datum and standing.is_zero and is_harmless_zero(standing))
    return standing.evidence.bound.lost_slopes and _could_hide_a_slope(standing)


def may_be_overturned(judge: Judge) -> bool:
    """`has_doubts` for a bracket on the way: whether rounding could hide a slope or a conflict."""
    if judge.form.is_sum_of_squares and judge.form.C is None:
        return False
    if judge.certificate is not None:
        return judge.decided and has_doubts(judge)
    return judge.standing.evidence.bound.lost_slopes or (judge.feasible and could_hide_a_conflict(judge))


def could_hide_a_conflict(judge: Judge) -> bool:
    """Without curvature to hold it, the best point may have drifted out to where its rounding is needlessly large."""
    miss = judge.standing.miss
    return bool(miss.is_in_doubt() or (miss.is_in_doubt(HARMLESS_IF_FREE) and not np.all(judge.modulus)))


def is_harmless_zero(standing: Standing) -> Value:
    """Whether a residual that counts as zero is negligible beside each row's own target."""
    if not standing.point.form.is_sum_of_squares:
        return standing.upper == standing.evidence.bound.lower
    targets = np.abs(standing.yardstick.origin.residual)
    smallest = targets.min(axis=-1, where=targets > 0, initial=np.inf)
    return standing.point.value + standing.point.error <= 0.5 * (100.0 * HARMLESS * smallest) ** 2


def excuses(judge: Judge, names: Sequence[str] | None) -> str:
    """What the message of an optimal result must add. `names` are those of the rows."""
    form, standing, notes = judge.form, judge.standing, []
    if form.zeroed_rows is not None and form.zeroed_rows.size:
        rows = [f"row {row}" if names is None else f"row {names[row]}" for row in form.zeroed_rows[:3]]
        more = f" and {form.zeroed_rows.size - 3} more" if form.zeroed_rows.size > 3 else ""
        notes.append(f"A limit of rounding size was taken for zero in {', '.join(rows)}{more}.")
    if form.shift is not None:
        share = float(np.max(form.shift / np.where(form.curvature > 0, form.curvature, 1.0)))
        notes.append(f"Rounding had left H slightly indefinite, so its diagonal was raised by {share:.1g} of itself.")
    if not standing.is_narrow:
        width = judge.upper_bound - judge.lower_bound
        reason = "The optimum is zero to rounding" if standing.is_zero else "Rounding, of x or of products, was excused"
        notes.append(f"{reason}: the bracket is {width:.2g} wide, which is more than tol.")
    return "".join(f" {note}" for note in notes)


def _could_hide_a_slope(standing: Standing) -> bool:
    form, evidence = standing.point.form, standing.evidence
    if form.is_sum_of_squares and form.C is None:
        return False  # each slope is measured by its own column
    dual, x = Dual(standing.point, evidence.residual, evidence.rows), standing.point.x
    (terms, factor), slopes = dual.terms, np.abs(standing.yardstick.origin.gradient) * form.units
    is_pressed = np.where(dual.w > 0, x == form.lb, x == form.ub)
    lost = (np.where(is_pressed, 0.0, np.abs(dual.w)) + 0.25 * form.precision * terms * factor) * form.units
    return bool(lost.max() > HARMLESS_IF_FREE * slopes.min(where=slopes > 0, initial=np.inf))
