"""The small process that stands between surrel and one solver run: ``python supervisor.py FOLDER``.

It enforces the timeout and writes down how the run ended. It outlives a killed driver, so that a restart
can collect the run instead of repeating it. It imports nothing of surrel, to start quickly.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

JOB, STATUS, STOP = ".surrel-job.json", ".surrel-status.json", ".surrel-stop"
# Carries the solver's own variables past this process, which one such as PYTHONHOME would break.
ENV = "SURREL_SOLVER_ENV"


def end_tree(process: "subprocess.Popen[bytes]") -> None:
    import psutil

    family = []
    with contextlib.suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True)  # even those in a group of their own
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()
    if hasattr(os, "killpg"):
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def run_commands(folder: Path, job: dict[str, Any], log: Any) -> str | None:
    """Why the run failed, or None. Exits without a status if the run is called off."""
    deadline, parent, signalled = time.monotonic() + (job["timeout"] or float("inf")), os.getppid(), []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: signalled.append(True))
    env = dict(os.environ)
    env |= json.loads(env.pop(ENV))
    for command, program in zip(job["commands"], job["programs"], strict=True):
        try:
            process = subprocess.Popen(
                command, cwd=folder, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                start_new_session=True,
            )  # fmt: skip
        except OSError as error:
            return f"cannot start {program}: {error.strerror}"
        patience = 3  # a solver that is just finishing may do so
        while process.returncode is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.1)
                break
            if time.monotonic() > deadline:
                end_tree(process)
                return f"timed out after {job['timeout']:g} s"
            patience -= bool(
                signalled or (folder / STOP).exists() or (job["bound"] and os.getppid() != parent)
            )
            if patience < 0:
                end_tree(process)
                sys.exit(1)
        if process.returncode in (-signal.SIGTERM, 128 + signal.SIGTERM):
            time.sleep(0.5)  # a batch system signals a job's processes one by one
        if process.returncode and signalled:
            sys.exit(1)
        code = process.wait()
        if job["ignores_exit_code"] and 0 < code < 255:
            log.write(f"{Path(program).name} ended with exit code {code}\n".encode())
        elif code:
            how = f"with exit code {code}" if code > 0 else f"by signal {-code}"
            return f"{Path(program).name} ended {how}"
    return None


def main(folder: Path) -> None:
    job, started = json.loads((folder / JOB).read_text(encoding="utf-8")), time.monotonic()
    with (folder / job["log"]).open("ab") as log:
        error = run_commands(folder, job, log)
    # Half a status is no valid JSON, and counts as none. So no rename is needed, which a lock could deny.
    status = {"error": error, "seconds": time.monotonic() - started}
    (folder / STATUS).write_text(json.dumps(status), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
