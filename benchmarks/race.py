"""One workload: sparsels, a reference optimum, and each peer at its best."""

import math
import tempfile
from dataclasses import asdict
from functools import partial

import scipy.sparse as sp

from benchmarks.audit import ACCURACY
from benchmarks.cases import CASES
from benchmarks.formulations import plain
from benchmarks.solvers import PEERS, run_peer, run_sparsels
from benchmarks.trial import run_trial, store

_REFERENCE_TOL = 1e-8
_TIGHTEST, _LOOSEST = 1e-12, 1e-1
_LEAST_CAP = 1.0
_UNTARGETED = 8  # the ratio that a quick race looks for where a workload has no target


class Race:
    """Runs the workloads by the command line's options. Two forms of one problem share a reference and the peers."""

    def __init__(self, options, log):
        self._options = options
        self._log = log
        self._references, self._peers = {}, {}

    def reuse(self, rows):
        """Take the references and the peers' times from the rows of an earlier race, where those match."""
        for row in rows:
            if row.get("peers") and (row["scale"], row["seed"]) == (self._options.scale, self._options.seed):
                generator = CASES[row["workload"]].generator
                self._references[generator], self._peers[generator] = row["reference"], row["peers"]

    def row(self, name):
        """Everything measured on one workload, as JSON values."""
        case, options = CASES[name], self._options
        row = {"workload": name, "scale": options.scale, "seed": options.seed, "target": case.target}
        with tempfile.TemporaryDirectory() as folder:
            problem = case.build(options.scale, options.seed)
            path, row["memory_allowed"] = store(problem, folder), _memory_allowed(problem)
            ours = self._run_sparsels(path, "auto", options.cap)
            if case.generator not in self._references:
                self._references[case.generator] = self._reference(ours, path)
            row["reference"] = reference = self._references[case.generator]
            if reference["failure"]:
                return row
            row["sparsels"] = self._entry(name, "sparsels", ours, reference, ACCURACY)
            cap = self._cap([row["sparsels"]], slack=1.5)
            row["forced"] = [
                self._entry(name, choice, self._run_sparsels(path, choice, cap), reference, ACCURACY)
                for choice in options.forced
            ]
            if case.generator not in self._peers:
                simple = plain(case.as_matrix.build(options.scale, options.seed) if case.matrix_free else problem)
                keys = [
                    key for key in (case.peers if options.peers is None else options.peers) if PEERS[key].takes(simple)
                ]
                path = path if simple is problem else store(simple, folder)
                self._peers[case.generator] = self._all_peers(name, keys, path, reference, ours.seconds)
            row["peers"] = self._peers[case.generator]
        return row

    def _reference(self, ours, path):
        """The bracket of the timed run if that is narrow enough, or else that of a tighter solve."""
        width = ACCURACY if self._options.quick else 0.1 * ACCURACY
        if (found := _bracket(ours, width)).get("proven") or (self._options.quick and ours.failure):
            return found
        solver = partial(run_sparsels, tol=_REFERENCE_TOL)
        cap = self._options.cap if self._options.quick else max(10 * self._options.cap, 600)
        return _bracket(run_trial(solver, path, cap=cap, repeat=False), width)

    def _run_sparsels(self, path, choice, cap):
        method, _, linear_solver = choice.partition("/")
        solver = partial(run_sparsels, tol=ACCURACY, method=method, linear_solver=linear_solver or "auto")
        if choice != "auto" or self._options.quick:  # lets a slow run end its warm-up too
            solver = partial(solver, time_limit=max(cap, 20.0))
        return run_trial(solver, path, cap=cap, warm_up=path, cholmod=not self._options.without_cholmod)

    def _all_peers(self, name, keys, path, reference, our_seconds):
        case, options, entries = CASES[name], self._options, []
        for key in keys[: options.first or (1 if options.quick else None)]:
            attempt = partial(self._peer, name, key, path, reference)
            tolerance = (key == case.peers[0] and case.tolerance) or PEERS[key].first_tolerance
            if options.quick:
                multiple = options.multiple or options.slack * (case.target or _UNTARGETED)
                cap = min(self._cap(entries, options.slack), multiple * (our_seconds or options.cap))
                entries.append(attempt(tolerance, max(cap, _LEAST_CAP)))
            else:
                entries.append(self._loosest(attempt, tolerance, entries))
        return entries

    def _peer(self, name, key, path, reference, tolerance, cap):
        peer = PEERS[key]
        if not peer.installed:
            return {"name": peer.title, "counts": False, "failure": "not installed"}
        solver = partial(run_peer, name=key, tolerance=tolerance, optimum=reference["optimum"])
        return self._entry(name, peer.title, run_trial(solver, path, cap=cap, warm_up=path), reference, tolerance)

    def _loosest(self, attempt, tolerance, rivals):
        """Tighten by tens until a run counts, or loosen by tens while there is accuracy to spare."""
        cap = self._cap(rivals, self._options.slack)
        best = attempt(tolerance, cap)
        if tolerance is None or best["failure"]:
            return best
        if not best["counts"]:
            while not (best["counts"] or best["failure"]) and tolerance > 2 * _TIGHTEST:
                tolerance /= 10
                best = attempt(tolerance, cap)
            return best
        while best["error"] < 0.2 * ACCURACY and tolerance < 0.5 * _LOOSEST:
            tolerance *= 10
            if not (looser := attempt(tolerance, cap))["counts"]:
                break
            best = looser | {"seconds": min(best["seconds"], looser["seconds"])}
        return best

    def _cap(self, rivals, slack):
        fastest = min((entry["seconds"] for entry in rivals if entry["counts"]), default=math.inf)
        return min(self._options.cap, max(slack * fastest, _LEAST_CAP))

    def _entry(self, workload, name, trial, reference, tolerance):
        entry = {"name": name, "tolerance": tolerance, "counts": False, **asdict(trial)}
        if not trial.failure:
            size = abs(reference["optimum"])
            entry["error"] = abs(trial.objective - reference["optimum"]) / size
            if trial.objective == reference["optimum"]:  # the reference itself is known only to within its bracket
                entry["error"] = abs(trial.objective - reference["lower_bound"]) / size
            entry["counts"] = entry["error"] <= ACCURACY and trial.violation <= ACCURACY
            # Only a point that is truly feasible can refute a lower bound.
            bounds = (reference["lower_bound"], trial.details.get("lower_bound"))
            lower = max((bound for bound in bounds if bound is not None), default=-math.inf)
            entry["refutes_bound"] = trial.violation <= 1e-15 and trial.objective < lower - 1e-11 * size
        self._log(workload, entry)
        return entry


def _bracket(trial, width):
    if trial.failure:
        return {"failure": trial.failure}
    optimum, lower = trial.objective, trial.details["lower_bound"]
    proven = trial.violation <= ACCURACY and abs(optimum - lower) <= width * abs(optimum)
    return {"failure": None, "optimum": optimum, "lower_bound": lower, "proven": proven}


def _memory_allowed(problem):
    """The bytes that a method without a factor may take: twice the matrices, and 30 of the longest vector."""
    parts = problem if isinstance(problem, tuple) else vars(problem).values()
    matrices = [part for part in parts if len(getattr(part, "shape", ())) == 2]
    arrays = [array for M in matrices for array in ((M.data, M.indices, M.indptr) if sp.issparse(M) else (M,))]
    longest = max((max(M.shape) for M in matrices), default=0)
    return 2 * sum(getattr(array, "nbytes", 0) for array in arrays) + 30 * 8 * longest
