"""Run benchmarks by name: python -m benchmarks speed coverage.default --save."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version
from pathlib import Path

from tabulate import tabulate

from .common import SETTINGS, restart_seeds

FIGURES = Path(__file__).parents[1] / "doc" / "figures"


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(": ")[2] for line in lines if "model name" in line]
    packages = ", ".join(
        f"{p} {version(p)}" for p in ("numpy", "numba", "scikit-learn")
    )
    processor = models[0] if models else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}, {packages}"


def save(name, table):
    body = tabulate(table.rows, table.header, "grid", disable_numparse=True)
    lines = [f".. table:: {table.caption}", ""]
    lines += [f"   {line}" for line in body.splitlines()]
    lines += ["", f"``python -m benchmarks {name}`` on {machine()}.", ""]
    FIGURES.mkdir(exist_ok=True)
    (FIGURES / f"{name}.txt").write_text("\n".join(lines))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", help="a module here, or module.function")
    parser.add_argument("--jobs", type=int, default=1, help="workers for simulations")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--save", action="store_true", help="rewrite the manual's tables")
    mode.add_argument(
        "--share", type=float, default=1.0, help="run this share of samples"
    )
    arguments = parser.parse_args()
    SETTINGS.update(n_jobs=arguments.jobs, share=arguments.share)
    for name in arguments.names:
        module_name, _, function = name.partition(".")
        module = importlib.import_module(f"benchmarks.{module_name}")
        for benchmark in [getattr(module, function)] if function else module.ALL:
            restart_seeds()
            table = benchmark()
            text = tabulate(table.rows, table.header, disable_numparse=True)
            print(f"\n{table.caption}\n{text}", flush=True)
            if arguments.save:
                save(f"{module_name}.{benchmark.__name__}", table)


if __name__ == "__main__":
    main()
