"""The exceptions that cross layers."""


class InvalidProblem(ValueError):
    """Bad input. The message names the argument, the position and the cure."""


class TooLarge(InvalidProblem):
    """A factor or a dense array that the chosen method needs would not fit in memory."""


class Breakdown(ArithmeticError):
    """A factorisation failed; the method regularises more or gives up. Never reaches the caller."""
