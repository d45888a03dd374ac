"""An active-set method on a dense Hessian, for a box and a few rows. It takes A or H, with entries, and no hinge.

Each cycle takes the true gradient, brings the steepest variables into the working set, and searches there. So the
errors of a Gram matrix shrink with the step, as in iterative refinement.
"""

import math

import numpy as np

from sparsels.form.form import Form
from sparsels.form.point import Point
from sparsels.linalg import rates
from sparsels.linalg.arrays import EPS, Mask, Vector
from sparsels.linalg.threads import one_thread_if
from sparsels.methods.active_set import coordinates, sample
from sparsels.methods.active_set.face import SERIAL_ORDERS, Face
from sparsels.methods.active_set.penalties import Penalties
from sparsels.methods.active_set.quadratic import Quadratic
from sparsels.methods.active_set.search import Search, Start, steepest
from sparsels.methods.active_set.working_set import WorkingSet, is_whole_for
from sparsels.methods.run import Run

_REFINEMENTS = 6  # cycles in a row that change no side
_SLOW_REFINEMENT = 0.03  # the contraction at which single precision needs more cycles than double precision costs
_MOST_FLAT_STEPS = 20  # more mean that the problem lives where the Hessian is rounding error, and needs A itself
_CLOSE_FIT = 30.0  # times the residual; the judge's allowance grows beyond it with the root of the rows
_NEWCOMERS = 2.0  # times the root of the size: their Gram block then takes as long as the product that finds them
_DOUBLING = 1.7  # growth of the free variables in a cycle, which brings in as many again; few sparse fits keep so many
_LEAST_GAIN = 0.1  # of a cycle's best round. Below it, new variables gain more; 0.1 to 0.4 did alike on wide problems
_READS_PER_CYCLE = 10.0  # the search reads its Hessian about this often between offers to the judge,
_LEAST_CYCLE_FLOPS = 1e9  # and works at least this much, so that a small problem needs one offer
_MANY = 100  # free variables or changes of side, from which coordinate descent pays
_MANY_CROSSED, _CROSSING_SWEEPS = 10, 30  # the same for a working set, where each crossing would take a step
_SWEEPS = (100,)  # about the time that the search would need from a poor guess
_ROUGH_SWEEPS = (12, 24, 64)  # the same with offers between, where a rough bracket may be enough
_FEWEST_SWEPT = 800  # variables; fewer are solved in less time than the compiler takes to load
_SAMPLE_TOL = 1e-4  # far below the error of sampling
STEP_SECONDS = 4 * rates.CALL  # of Python in one step, which was measured at about 120 us


def minimize(run: Run, *, likely_free: float = 0.0, most_free: float = math.inf) -> None:
    """It gives up once over `most_free` variables are free."""
    run.linear_solver_used = "dense"
    working, point = WorkingSet(run.form, run.check_time), _first_point(run, most_free)
    form, product = run.form, None
    if run.x0 is None and sample.suits(form):
        trial = run.child(sample.of_rows(form), _SAMPLE_TOL)
        minimize(trial, likely_free=form.size)
        if trial.judge.origin.residual_norm > _CLOSE_FIT * trial.judge.best.residual_norm:
            point = Point(form, trial.judge.best.x)  # one product now, in place of a cycle
        product = working.take(sample.likely_in_use(trial) | (point.x != run.judge.origin.x), point.residual)
        most_free = math.inf  # the dear part is done
    elif is_whole_for(form, likely_free):
        product = working.take_all(point.residual)
    gradient = point.gradient if product is None else product + form.ridge * point.x + (0 if form.c is None else form.c)
    _Cycles(run, working).minimize(point, gradient, most_free)


def _first_point(run: Run, most_free: float) -> Point:
    """The best so far, unless it has too many variables free: to hold each of the excess would take a step."""
    form, judge = run.form, run.judge
    most = _rank(form) if run.x0 is not None else min(_rank(form), most_free)
    return judge.best if np.count_nonzero(_free(form, judge.best.x)) <= most else judge.origin


def _rank(form: Form) -> int:
    """The most variables and slacks that can be independent."""
    return 2 * form.row_lb.size + (form.size if form.A is None or form.ridge else min(form.size, form.b.size))


def _free(form: Form, x: Vector) -> Mask:
    return np.asarray((form.lb < x) & (x < form.ub) & (x != 0))


class _Cycles:
    def __init__(self, run: Run, working: WorkingSet) -> None:
        self._run, self._form, form = run, run.form, run.form
        self._working, self._face = working, Face(run.check_time)
        self._penalties = Penalties(form, run.judge.rows if run.rows0 is None else run.rows0)
        self._rows, self._rank = form.row_lb.size, _rank(form)
        self._iterations = run.iterations(100 + 3 * (form.size + self._rows))
        self._flops, self._flat_steps = 0.0, 0
        self._crossed = 0  # variables that the last cycle took across their box
        self._count = 0  # of the free variables, before the last cycle
        self._last_energy = math.inf  # of the last step in single precision, if it reached its minimum
        self._sweeps = list(_ROUGH_SWEEPS if run.rough else _SWEEPS) if form.size >= _FEWEST_SWEPT else []

    def minimize(self, point: Point, gradient: Vector, most_free: float) -> None:
        run, form, working, penalties = self._run, self._form, self._working, self._penalties
        start, y, cycle, refinements = point.x, point.residual, 0, 0
        while self._forecast(point.x, start) <= most_free:  # a cycle takes iterations, and those are limited
            noise = self._noise(point.x, y)
            is_chosen = working.is_whole or (cycle == 0 and working.members.size > 0)
            is_complete = is_chosen or not self._admit(point.x, y, gradient, noise)
            search = self._new_search(point.x, gradient, noise)
            objective = 0.5 * float(y @ y) + point.smooth_value
            with one_thread_if(search.moved.size in SERIAL_ORDERS):
                has_ended = self._descend(search, point.x, objective + form.offset, is_complete=is_complete)
            if form.c is not None and (ray := search.ray) is not None and not working.is_single:
                run.judge.offer_ray(working.spread(ray[self._rows :]))
                return
            point, step = Point(form, working.spread(search.x[self._rows :], point.x)), search.moved[self._rows :]
            self._crossed = 0 if working.is_whole else search.crossed(0.0)
            cycle, refinements = cycle + 1, 0 if search.changes or penalties.is_stuck else refinements + 1
            if working.is_single:
                is_complete = self._review_precision(search, has_ended=has_ended, is_spent=refinements > _REFINEMENTS)
                refinements *= working.is_single
            is_last = refinements > _REFINEMENTS or self._flat_steps > _MOST_FLAT_STEPS or run.out_of_iterations
            objective += search.change
            is_due = is_last or refinements or self._is_due(cycle, is_complete, step, objective)
            # While refining a close fit, y keeps what rounding takes from x, and so can be orthogonal to free columns.
            is_plain = not refinements or (refinements == 1 and not self._is_close_fit(point.x, objective))
            is_own = form.A is None or (is_due and is_plain)
            y = point.residual if is_own else y + working.product(step)
            if is_due and run.judge.offer_point(point, residual=None if is_own else y, rows=penalties.multipliers):
                return
            if is_last or (penalties.is_stuck and not self._strengthen(point)):
                return
            gradient = point.gradient if is_own else point.gradient_with(y)
        run.judge.offer_point(point, rows=penalties.multipliers)

    def _forecast(self, x: Vector, start: Vector) -> float:
        """How many variables will be free after the next cycle, if their number keeps nearly doubling."""
        counted = _free(self._form, x)
        if self._form.ridge and not self._rows:  # the small side is then the quicker way across a box, too
            counted |= x != start
        before, self._count = self._count, int(np.count_nonzero(counted))
        is_doubling = self._count > _DOUBLING * before >= _NEWCOMERS * x.size**0.5
        return self._count**2 / before if is_doubling else self._count

    def _review_precision(self, search: Search, *, has_ended: bool, is_spent: bool) -> bool:
        """Go over to double precision if single fails. Returns whether the search has refined an earlier minimum."""
        before, self._last_energy = self._last_energy, search.energy if has_ended else math.inf
        if is_spent or search.energy > _SLOW_REFINEMENT**2 * before or self._is_singular(search):
            self._working.take_all()
            self._face.forget()
        return before < math.inf

    def _is_singular(self, search: Search) -> bool:
        return bool(self._face.damping) or search.flat_step is not None

    def _is_due(self, cycle: int, is_complete: bool, step: Vector, objective: float) -> bool:
        """Whether to offer the point: if it may be the last, and ever more seldom for the sake of the bracket."""
        if self._run.watched and not self._run.rough:
            return True
        if cycle > 1:
            return is_complete or cycle.bit_count() == 1
        return is_complete and not self._is_close_fit(self._working.spread(step), objective)

    def _is_close_fit(self, x: Vector, objective: float) -> bool:
        """Whether the rounding of a point or a step of this size leaves more in the gradient than the judge excuses."""
        form = self._form
        return form.A is not None and x**2 @ form.curvature > 2.0 * (_CLOSE_FIT + form.b.size**0.5) ** 2 * objective

    def _noise(self, x: Vector, y: Vector) -> Vector:
        """The rounding error of the gradient, a little under what the judge allows."""
        form, roots = self._form, np.sqrt(self._form.curvature)
        sizes = roots * (np.abs(roots * x).max() if form.A is None else math.sqrt(y @ y))
        if form.c is not None:
            sizes += np.abs(form.c)
        if self._rows:
            sizes += np.abs(self._penalties.multipliers) @ np.abs(self._penalties.C)
        return np.asarray(4.0 * EPS * sizes)

    def _admit(self, x: Vector, y: Vector, gradient: Vector, noise: Vector) -> bool:
        """Bring the steepest variables into the working set. Returns whether others may yet want to join."""
        form, working, free = self._form, self._working, _free(self._form, x)
        if self._rows:
            gradient = gradient + self._penalties.estimate(x) @ self._penalties.C
        able = np.where(gradient < 0, x < form.ub, x > form.lb) & working.outside & ~free
        count = int(max(_NEWCOMERS * form.size**0.5, np.count_nonzero(free), (2 if self._rows else 1) * self._crossed))
        newcomers = steepest(gradient, able, noise, form.curvature, count)
        if self._rows and newcomers.size:
            # Under a row, one variable rises only if another falls. So those least pressed against a cap stay at hand.
            capped = np.flatnonzero(~free & (x != self._run.judge.origin.x))
            pressure = np.where(x == form.ub, -gradient, gradient)[capped] / np.sqrt(form.curvature[capped])
            free[capped[np.argsort(pressure)[:count]]] = True
        is_first = not working.members.size
        if not working.admit(free, np.arange(1) if is_first and not newcomers.size else newcomers, y):
            self._face.forget()
        return (is_first or bool(newcomers.size)) and not working.is_whole

    def _new_search(self, x: Vector, gradient: Vector, noise: Vector) -> Search:
        form, members, penalties = self._form, self._working.members, self._penalties
        quadratic = Quadratic(self._working.G, form.ridge, penalties.C[:, members], penalties.weights)
        start = Start(*(vector[members] for vector in (form.lb, form.ub, x, gradient, noise)))
        return Search(quadratic, self._face, *penalties.with_slacks(start, x))

    def _descend(self, search: Search, x: Vector, objective: float, *, is_complete: bool) -> bool:
        """Search to the minimum on the working set, and return True; or until a new cycle is worth its products."""
        run, working, penalties, best_gain = self._run, self._working, self._penalties, 0.0
        size = self._form.size * max(self._form.b.size, working.members.size)
        limit = self._face.flops + _LEAST_CYCLE_FLOPS + _READS_PER_CYCLE * size * rates.DENSE_ENTRY / rates.FLOP
        if self._sweeps and self._crossed >= _MANY_CROSSED and not working.is_whole:
            earlier = search.moved
            coordinates.sweep(search, penalties.softening, _CROSSING_SWEEPS, self._spend)
            penalties.adopt(search)
            search.confirm_guess(earlier)
        for _ in self._iterations:
            is_rough = working.is_whole and bool(self._sweeps) and max(search.changes, search.free.sum()) >= _MANY
            if is_rough:
                earlier = search.moved
                coordinates.sweep(search, penalties.softening, self._sweeps.pop(0), self._spend)
                penalties.adopt(search)
                if self._sweeps:
                    run.note(search.x[self._rows :], objective + search.change)
                    return False
                is_rough = search.confirm_guess(earlier)
            is_going = search.improve(self._rank, self._spend, is_rough=is_rough)
            is_unsound = working.is_single and self._is_singular(search)
            if is_unsound or (self._form.c is not None and search.ray is not None):
                return False
            run.note(working.spread(search.x[self._rows :], x), objective + search.change)
            self._flat_steps += search.flat_step is not None
            best_gain = max(best_gain, search.gain)
            if not (is_going or penalties.shift(search, is_complete=is_complete)):
                return not penalties.is_stuck
            is_slow = self._flat_steps > _MOST_FLAT_STEPS or (not is_complete and search.gain < _LEAST_GAIN * best_gain)
            if is_slow or self._face.flops > limit:
                break
        return False

    def _spend(self, reads: int = 0) -> None:
        """Charge the run for a step or a sweep, and for the factors and Gram blocks since the last."""
        before, self._flops = self._flops, self._face.flops + self._working.flops
        self._run.charged += STEP_SECONDS + rates.FLOP * (self._flops - before) + rates.DENSE_ENTRY * reads
        self._run.check_time()

    def _strengthen(self, point: Point) -> bool:
        """Raise the penalties, unless the rows are found to be inconsistent or the penalties are at their limit."""
        self._face.forget()
        is_decided = self._run.judge.offer_farkas(self._penalties.estimate(point.x) - self._penalties.multipliers)
        return not is_decided and self._penalties.strengthen()
