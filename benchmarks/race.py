"""One workload: a reference optimum, sparsels, and each peer at its best."""

import math
import tempfile
from dataclasses import asdict
from functools import partial

from benchmarks.audit import ACCURACY
from benchmarks.cases import CASES
from benchmarks.solvers import PEERS, run_peer, run_sparsels
from benchmarks.trial import run_trial, store

_REFERENCE_TOL = 1e-8
_TIGHTEST, _LOOSEST = 1e-12, 1e-1
_LEAST_CAP = 1.0
_WARM_UP_SCALE = 1e-4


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
        with tempfile.TemporaryDirectory() as folder:
            path = store(case.build(options.scale, options.seed), folder)
            if case.generator not in self._references:
                self._references[case.generator] = self._reference(path)
            reference = self._references[case.generator]
            row = {"workload": name, "scale": options.scale, "seed": options.seed, "target": case.target}
            row["reference"] = reference
            if reference["failure"]:
                return row
            row["sparsels"] = self._sparsels(name, path, reference, "auto", options.cap)
            cap = self._cap([row["sparsels"]], slack=1.5)
            row["forced"] = [self._sparsels(name, path, reference, method, cap) for method in options.forced]
            if case.generator not in self._peers:
                self._peers[case.generator] = self._all_peers(name, path, reference, folder)
            row["peers"] = self._peers[case.generator]
        return row

    def _reference(self, path):
        solver = partial(run_sparsels, tol=_REFERENCE_TOL)
        trial = run_trial(solver, path, cap=max(10 * self._options.cap, 600), repeat=False)
        if trial.failure:
            return {"failure": trial.failure}
        optimum, lower = trial.objective, trial.details["lower_bound"]
        proven = trial.violation <= ACCURACY and abs(optimum - lower) <= 0.1 * ACCURACY * abs(optimum)
        return {"failure": None, "optimum": optimum, "lower_bound": lower, "proven": proven}

    def _sparsels(self, name, path, reference, choice, cap):
        method, _, linear_solver = choice.partition("/")
        solver = partial(run_sparsels, tol=ACCURACY, method=method, linear_solver=linear_solver or "auto")
        if choice != "auto":  # lets a slow method end its warm-up too
            solver = partial(solver, time_limit=max(cap, 20.0))
        trial = run_trial(solver, path, cap=cap, warm_up=path, cholmod=not self._options.without_cholmod)
        return self._entry(name, "sparsels" if choice == "auto" else choice, trial, reference, ACCURACY)

    def _all_peers(self, name, path, reference, folder):
        case, options = CASES[name], self._options
        tiny = case.as_matrix.build(_WARM_UP_SCALE, options.seed)
        keys = case.peers if options.peers is None else options.peers
        peers = [key for key in keys if PEERS[key].takes(tiny)][: options.first]
        if peers and case.matrix_free:
            path = store(case.as_matrix.build(options.scale, options.seed), folder)
        entries = []
        for key in peers:
            attempt = partial(self._peer, name, key, path, store(tiny, folder), reference)
            entries.append(self._loosest(attempt, PEERS[key].first_tolerance, entries))
        return entries

    def _peer(self, name, key, path, warm_up, reference, tolerance, cap):
        peer = PEERS[key]
        if not peer.installed:
            return {"name": peer.title, "counts": False, "failure": "not installed"}
        solver = partial(run_peer, name=key, tolerance=tolerance, optimum=reference["optimum"])
        return self._entry(name, peer.title, run_trial(solver, path, cap=cap, warm_up=warm_up), reference, tolerance)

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
            entry["counts"] = entry["error"] <= ACCURACY and trial.violation <= ACCURACY
            # Only a point that is truly feasible can refute a lower bound.
            bounds = (reference["lower_bound"], trial.details.get("lower_bound"))
            lower = max((bound for bound in bounds if bound is not None), default=-math.inf)
            entry["refutes_bound"] = trial.violation <= 1e-15 and trial.objective < lower - 1e-11 * size
        self._log(workload, entry)
        return entry
