"""Print the figures of docs/performance.md, and draw its picture. Run it by `make bench`."""

import os
import platform
from importlib.metadata import version

from benchmarks import growth, proofs, refining, scheme, seams


def main():
    from benchmarks import against_peer  # so that the gauged processes do not load JAX

    versions = (f"{name} {version(name)}" for name in ("numpy", "scipy", "jact", "jax"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}", *versions, sep=", ")
    against_peer.main("docs/pictures/error-against-time.png")
    scheme.main()
    seams.main()
    refining.main()
    proofs.main()
    growth.main()


if __name__ == "__main__":
    main()
