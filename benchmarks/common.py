import json
import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def in_parallel(function, jobs):
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


def reference_seconds():
    """A fixed NumPy workload, beside which a time can be judged: 100 Cholesky factors and exponentials."""
    points = np.random.default_rng(0).normal(size=(300, 300))
    matrix = points @ points.T / 300 + np.eye(300)
    return min(timed(lambda: [np.exp(np.linalg.cholesky(matrix)) for _ in range(100)])[1] for _ in range(3))


def timed(function, *arguments, **keywords):
    """The result, and the processor seconds that it took."""
    started = time.process_time()
    result = function(*arguments, **keywords)
    return result, time.process_time() - started


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def remembered(function, folder, *arguments):
    """The function's result, kept in `folder` if there is one, so that a long comparison can resume."""
    if folder is None:
        return function(*arguments)
    path = folder / f"{'-'.join(map(str, (function.__name__, *arguments)))}.json"
    if not path.exists():
        outcome = function(*arguments)
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(outcome))
    return json.loads(path.read_text())
