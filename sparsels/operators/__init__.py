"""Matrix-free operators that tell the solver about their structure."""

from sparsels.operators.adjoint import check_adjoint
from sparsels.operators.banded import Banded
from sparsels.operators.convolution import Convolution

__all__ = ["Banded", "Convolution", "check_adjoint"]
