"""Fills the disk cache of kernels for another process: `python -m vesmat.solvers.runtime.precompile PART...`.

Each PART is a module or package of vesmat. The program first prints a line of JSON that lists their kernels that
are not in the cache, in that order. It then compiles each kernel whose name comes as a line on stdin, and answers with
an empty line. It ends as soon as stdin closes, so it cannot outlive the process that started it.
"""

import importlib
import json
import os
import pkgutil
import queue
import sys
import threading

import vesmat


def _read_names(names: queue.SimpleQueue[str]) -> None:
    for line in sys.stdin:
        names.put(line.strip())
    os._exit(0)


def main(parts: list[str]) -> None:
    names = queue.SimpleQueue[str]()
    threading.Thread(target=_read_names, args=(names,), daemon=True).start()
    from vesmat.solvers.runtime.jit import KERNELS

    # A kernel enters KERNELS when its module is imported.
    for module in pkgutil.walk_packages(vesmat.__path__, "vesmat."):
        if module.name.startswith(tuple(f"vesmat.{part}" for part in parts)):
            importlib.import_module(module.name)
    wanted = dict.fromkeys(name for part in parts for name in KERNELS if name.startswith(f"vesmat.{part}."))
    print(json.dumps([name for name in wanted if not KERNELS[name].is_cached()]), flush=True)
    while True:
        name = names.get()
        function, _, _ = name.partition(":")
        importlib.import_module(function.rpartition(".")[0])  # It need not be in any of the parts.
        kernel = KERNELS[name]
        kernel.compile()
        if not kernel.is_cached():
            os._exit(1)  # The cache cannot be written, so nobody would gain from further work.
        print(flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
