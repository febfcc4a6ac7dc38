"""Print the tables of docs/performance.md. Usage: python benchmarks/run.py [PART ...], named as in `tables`."""

import os
import sys

REPEATS = 3


def main(parts: list[str]) -> None:
    """Run the named parts, or all of them, on one thread each."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    import commands
    import looks
    import page
    import peers
    import rates

    tables = {"peers": peers.table, "commands": commands.table, "growth": commands.growth, "rates": rates.table}
    tables |= {"looks": looks.table, "cases": commands.cases, "page": page.table}
    for part in parts or tables:
        for line, row in enumerate(tables[part](REPEATS)):
            print(f"| {' | '.join(row)} |", flush=True)
            if line == 0:
                print("|---" * len(row) + "|")
        print()


if __name__ == "__main__":
    main(sys.argv[1:])
