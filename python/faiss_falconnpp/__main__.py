"""`python -m faiss_falconnpp` is the `faiss-falconnpp` command."""

import sys

from ._cli import main

if __name__ == "__main__":
    sys.exit(main())
