"""Which files a batch reads, and what it calls their results."""

import glob
import os
from collections import Counter
from pathlib import Path

from sparsels.errors import InvalidProblem
from sparsels.storage.atomic import require_writable
from sparsels.storage.source import stem_of

SUMMARY = "summary.csv"

_LONGEST_STEM = 200  # bytes


def expand(patterns: list[str], out: Path | None) -> list[str]:
    """The files named or matched, each once, in order. A pattern that reaches into `out` skips the results there."""
    found: dict[str, str] = {}
    results = None if out is None else os.path.join(os.path.realpath(out), "")
    for pattern in patterns:
        if os.path.isdir(pattern):
            raise InvalidProblem(f"{pattern} is a folder; pass a pattern such as '{os.path.join(pattern, '*.npz')}'")
        matches = (
            [pattern] if os.path.isfile(pattern) else sorted(glob.glob(os.path.expanduser(pattern), recursive=True))
        )
        matches = [path for path in matches if os.path.isfile(path)]
        if not matches:
            raise InvalidProblem(f"no file matches {pattern}")
        outside = [path for path in matches if results is None or not os.path.realpath(path).startswith(results)]
        for path in outside or matches:
            found.setdefault(os.path.realpath(path), path)
    return list(found.values())


def prepare_targets(paths: list[str], out: Path, suffix: str) -> list[Path]:
    """A result file in `out` for each input: all different, writable, and none an input itself."""
    targets = [out / f"{stem}{suffix}" for stem in distinct_stems(paths)]
    inputs = set(map(os.path.realpath, paths))
    for target in targets:
        if os.path.realpath(target) in inputs:
            raise InvalidProblem(f"{target} is an input and would be overwritten by a result; choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    for target in (out / SUMMARY, *filter(Path.exists, targets)):
        require_writable(target)
    return targets


def distinct_stems(paths: list[str]) -> list[str]:
    """Each file's stem; where stems clash, in any case of letters, the folders and extension too."""
    stems = [stem_of(path) for path in paths]
    uses = Counter(stem.casefold() for stem in [*stems, stem_of(SUMMARY)])
    root = os.path.commonpath([os.path.dirname(os.path.abspath(path)) for path in paths])
    taken = {stem for stem, count in uses.items() if count == 1} | {stem_of(SUMMARY)}
    for k, path in enumerate(paths):
        if uses[stems[k].casefold()] > 1:
            whole = "_".join(Path(os.path.relpath(path, root)).parts).replace(".", "_")
            whole = os.fsencode(whole)[-_LONGEST_STEM:].decode(errors="ignore")
            candidates = (f"{whole}_{number}" if number > 1 else whole for number in range(1, len(paths) + 3))
            stems[k] = next(stem for stem in candidates if stem.casefold() not in taken)
            taken.add(stems[k].casefold())
    return stems
