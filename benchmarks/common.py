import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np


def in_parallel(function, jobs):
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(function, *zip(*jobs, strict=True)))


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
