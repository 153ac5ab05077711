"""OpenTURNS's active learning, FORM and SORM beside ours, on the same problems and threads."""

import multiprocessing
import signal

import numpy as np

import surrel as sr
from benchmarks.accuracy import median, over_seeds, precise_trial
from benchmarks.common import geometric_mean, in_parallel, remembered, table, timed
from benchmarks.precise_problems import PRECISE


def translated(case):
    """The joint distribution, the limit state and the failure event."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    makers = {
        sr.Normal: ot.Normal,
        sr.LogNormal: lambda *moments: ot.LogNormalMuSigma(*moments).getDistribution(),
        sr.Gumbel: lambda *moments: ot.GumbelMuSigma(*moments).getDistribution(),
        sr.Weibull: lambda *moments: ot.WeibullMinMuSigma(*moments).getDistribution(),
        sr.Uniform: ot.Uniform,
        sr.Exponential: lambda mean: ot.Exponential(1 / mean),
    }
    margins = []
    for dist in case.inputs.values():
        values = dist.moments(dist.slots) if hasattr(dist, "moments") else dist.slots.values()
        margins += [makers[type(dist)](*map(float, values))] * (dist.size or 1)
    joint, inputs = ot.JointDistribution(margins), case.problem().map
    g = ot.PythonFunction(
        len(margins),
        1,
        func_sample=lambda x: case.g(**inputs.keywords(np.array(x), list(case.inputs)))[:, None],
    )
    return (
        joint,
        g,
        ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(joint)), ot.LessOrEqual(), 0.0),
    )


def active_learning(name, seed):
    """Matérn 5/2, subset sampling, the U function, β known to 0.01; max(10, 2d) start points over ±4σ."""
    import openturns as ot
    from openturns import experimental

    joint, g, event = translated(PRECISE[name])
    d, mean, std = joint.getDimension(), np.array(joint.getMean()), np.array(joint.getStandardDeviation())
    ot.RandomGenerator.SetSeed(seed)
    box = ot.JointDistribution([ot.Uniform(m - 4 * s, m + 4 * s) for m, s in zip(mean, std, strict=True)])
    x = ot.LHSExperiment(box, max(10, 2 * d)).generate()
    fitter = ot.GaussianProcessFitter(
        x, g(x), ot.MaternModel(std, [1.0], 2.5), ot.ConstantBasisFactory(d).build()
    )
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(
        fitter, ot.SubsetSampling(event), experimental.ActiveLearningUFunction(0.0, 2.0)
    )
    algorithm.setConvergenceCriterion(algorithm.RELIABILITY_INDEX_UNCERTAINTY)
    algorithm.setConvergenceCriterionThreshold(0.01)
    algorithm.setMaximumIterations(300)
    algorithm.setSimulationAlgorithmSeed(seed)
    algorithm.run()
    return algorithm.getInputDoE().getSize(), algorithm.getResult().getProbabilityEstimate()


def _report(name, seed, seconds, pipe):
    import openturns  # noqa: F401 - loading the library is not part of its time

    # A limit on processor time does not depend on what else the machine is doing.
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        (runs, pf), seconds = timed(active_learning, name, seed)
        pipe.send((runs, abs(pf / PRECISE[name].pf - 1), seconds))
    except (RuntimeError, TypeError, ValueError):
        pipe.send("error")


def openturns_trial(name, seed, seconds):
    """Runs, error and time; or why there are none."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=_report, args=(name, seed, seconds, sender))
    process.start()
    process.join()
    if receiver.poll():
        return receiver.recv()
    return f"over {seconds} s" if process.exitcode == -signal.SIGPROF else "error"


def peer_trials(name, seeds, seconds, folder):
    """A trial for each seed, up to the first that does not finish."""
    outcomes = []
    for seed in seeds:
        outcomes.append(remembered(openturns_trial, folder, name, seed, seconds))
        if isinstance(outcomes[-1], str):
            break
    return outcomes


def first_and_second_order(name):
    import openturns as ot

    joint, _, event = translated(PRECISE[name])
    solver = ot.SQP() if name == "shaft" else ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    solver.setMaximumIterationNumber(1000)
    solver.setCheckStatus(False)
    # Its default difference steps are absolute, which inputs of such different sizes cannot share.
    std, g = joint.getStandardDeviation(), event.getFunction()
    g.setGradient(ot.CenteredFiniteDifferenceGradient(std * 1e-4, g.getEvaluation()))
    g.setHessian(ot.CenteredFiniteDifferenceHessian(std * 1e-2, g.getEvaluation()))
    sorm = ot.SORM(
        solver, ot.ThresholdEvent(ot.CompositeRandomVector(g, ot.RandomVector(joint)), ot.LessOrEqual(), 0.0)
    )
    sorm.run()
    result = sorm.getResult()
    return ot.Normal().computeCDF(
        -result.getHasoferReliabilityIndex()
    ), result.getEventProbabilityHohenbichler()


def main(options):
    seeds = range(options.first_seed, options.first_seed + options.peer_seeds)
    ours = over_seeds(precise_trial, PRECISE, seeds)
    theirs = in_parallel(peer_trials, [(name, seeds, options.peer_seconds, options.keep) for name in PRECISE])
    rows, ratios = [], []
    for (name, trials), outcomes in zip(ours.items(), theirs, strict=True):
        own = [median(trials, field) for field in ("runs", "error", "seconds")]
        finished = [outcome for outcome in outcomes if not isinstance(outcome, str)]
        peer = np.median(finished, axis=0) if finished else None
        if finished and max(peer[1], own[1]) <= 0.2:
            ratios.append((own[0] / peer[0], own[2] / peer[2]))
        cells = [f"{peer[0]:g}", f"{peer[1]:.1%}", f"{peer[2]:.1f}"] if finished else [outcomes[0], "", ""]
        rows.append([name, f"{own[0]:g}", f"{own[1]:.1%}", f"{own[2]:.1f}", *cells])
    table(["problem", "runs", "error", "seconds", "OpenTURNS runs", "error", "seconds"], rows)
    runs, seconds = (geometric_mean(column) for column in zip(*ratios, strict=True))
    print(
        f"On the {len(ratios)} problems that both solve within 20%: {runs:.2f} of the runs, "
        f"{seconds:.2f} of the time.\n"
    )

    rows = []
    for name in ("oscillator", "shaft"):
        own = [
            sr.failure_probability(PRECISE[name].problem(), estimator=e, surrogate=None).pf
            for e in ("form", "sorm")
        ]
        rows.append(
            [
                name,
                *(f"{pf:.4e}" for pair in zip(own, first_and_second_order(name), strict=True) for pf in pair),
            ]
        )
    table(["problem", "FORM", "OpenTURNS", "SORM", "OpenTURNS"], rows)
