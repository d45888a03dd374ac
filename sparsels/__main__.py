"""`python -m sparsels`."""

from sparsels.cli import main

if __name__ == "__main__":
    main()
