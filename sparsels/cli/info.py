"""`sparsels info`."""

import platform
from typing import Annotated, Any

from typer import Argument

import sparsels
from sparsels.cli import options
from sparsels.cli.report import RESULT_FIELDS, fields_of, print_json, print_lines

_PACKAGES = ("numpy", "scipy", "numba", "pyamg", "qdldl", "scikit-sparse", "distributed")
_WHAT_CHOLMOD_GAINS = "Its ordering speeds up large 3-D meshes; other problems gain little."
_HOW_TO_GET_CHOLMOD = (
    f"absent. {_WHAT_CHOLMOD_GAINS} To get it:",
    "  apt install libsuitesparse-dev libopenblas-dev   (macOS: brew install suite-sparse)",
    "  pip install 'scikit-sparse<0.5'                  (the 'cholmod' extra)",
    "or: conda install -c conda-forge scikit-sparse",
)


def info(
    file: Annotated[str | None, Argument(metavar="[FILE]", help="Describe this file instead.")] = None,
    json: options.Json = False,
    decimal: options.DecimalMark = None,
    header: options.Header = None,
    row_labels: options.RowLabels = None,
    encoding: options.Encoding = None,
) -> bool:
    """Show back ends, BLAS and threads, or what a file holds.

    \b
    Examples:
      sparsels info
      sparsels info data.mat
    """
    from sparsels.io.formats import load
    from sparsels.io.table import TextOptions

    text = TextOptions(encoding, options.MARKS[decimal], header, row_labels)
    facts = _installation() if file is None else _facts_of(load(file, text), json)
    if json:
        print_json(facts)
    else:
        print_lines(_installation_lines(facts) if file is None else facts.items())
    return True


def _installation() -> dict[str, Any]:
    from importlib import metadata

    import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is listed)
    from threadpoolctl import threadpool_info

    from sparsels.linalg.factors.choose import available_backends
    from sparsels.linalg.memory import memory_budget
    from sparsels.linalg.threads import available_cores

    backends = available_backends()
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {
        "version": sparsels.__version__,
        "python": platform.python_version(),
        "packages": {name: found.version for name in _PACKAGES for found in metadata.distributions(name=name)},
        "backends": backends,
        "cholmod": "cholmod" in backends,
        "blas": sorted({f"{pool['internal_api']} {pool['version']} ({pool['num_threads']} threads)" for pool in pools}),
        "threads": available_cores(),
        "memory_limit": int(memory_budget()),
    }


def _installation_lines(facts: dict[str, Any]) -> list[tuple[str, str]]:
    cholmod = [f"in use. {_WHAT_CHOLMOD_GAINS}"] if facts["cholmod"] else _HOW_TO_GET_CHOLMOD
    return [
        ("sparsels", f"{facts['version']} on Python {facts['python']}"),
        ("packages", ", ".join(f"{name} {version}" for name, version in facts["packages"].items())),
        ("back ends", ", ".join(facts["backends"])),
        *(("" if k else "CHOLMOD", line) for k, line in enumerate(cholmod)),
        ("BLAS", ", ".join(facts["blas"]) or "not recognised"),
        ("threads", str(facts["threads"])),
        ("memory", f"{facts['memory_limit'] / 1e9:.3g} GB for one factor or file (half of what is free)"),
    ]


def _facts_of(contents: Any, json: bool) -> dict[str, Any]:
    from sparsels.cli.summary import describe
    from sparsels.io.table import Table

    if isinstance(contents, dict):
        return {name: _array(values) for name, values in contents.items()}
    if isinstance(contents, Table):
        names = {"columns": contents.column_names, "rows": contents.row_names}
        listed = {kind: ", ".join(some[:8]) + ", ..." * (len(some) > 8) for kind, some in names.items() if some}
        return {"array": _array(contents.values), **listed}
    if isinstance(contents, sparsels.Result):
        return fields_of(contents, RESULT_FIELDS) if json else {"result": " ".join(repr(contents).split())}
    return {"problem": describe(contents)}


def _array(values: Any) -> str:
    shape = " x ".join(f"{length:,}" for length in values.shape) or "one number"
    return f"{shape}, sparse with {values.nnz:,} entries" if hasattr(values, "nnz") else shape
