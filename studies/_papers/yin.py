"""Yin et al.: the order of the experiments, the Markov matrix, the costs and the appendix."""

from ...estimators import analysis
from .._drives.yin_tests import ONSET, YIN_TESTS, yin_diagram
from . import yin_peaks, yin_tracking, yin_vectors
from .claims import above, below
from .worksheet import Worksheet, step_costs
from .yin_default import default_estimator
from .yin_filters import BEST_FACTOR, MOTOR, REPAIRED

CITATION = (
    "Z. Yin, G. Li, Y. Zhang, J. Liu, X. Sun and Y. Zhong, “A Speed and Flux Observer of Induction Motor Based on "
    "Extended Kalman Filter and Markov Chain”, 2017. Speeds are in electrical rad/s, and ∞ is a drive that is lost. "
    "MC is its MC-MM-EKF, with one departure: Q_j stands in for D_ij in (21), for which the paper gives no values. "
    "As printed, MC's Markov matrix collapses onto the first member, so that member alone is run. “Forgetting” mixes "
    f"a tenth of the prior back in at each tick. The “best match” also has the speed's Q {BEST_FACTOR} times larger, "
    "a factor that is fitted to the paper's peaks and has no known reason."
)
_DSP_COSTS = {"EKF": 50, "IMM": 155, "MC": 160}  # us, on the paper's TMS320F28335
_PERIOD = 250e-6


def experiments(sheet: Worksheet) -> None:
    yin_peaks.rankings(sheet)
    yin_peaks.sensitivity(sheet)
    yin_peaks.open_readings(sheet)
    yin_peaks.error_figures(sheet)
    yin_vectors.after_faults(sheet)
    yin_vectors.over_the_range(sheet)
    yin_tracking.tracking(sheet)
    yin_tracking.speed_loop(sheet)
    _markov_matrix(sheet)
    _appendix(sheet)
    _cost(sheet)
    default_estimator(sheet)


def _markov_matrix(sheet: Worksheet) -> None:
    def leaving(forgetting: float) -> float:
        drive = yin_diagram(YIN_TESTS["steady 100pi"], REPAIRED["MC"].replace(forgetting=forgetting))
        matrix = drive.run(ONSET, log="estimator.transition", progress=False)["estimator.transition"]
        return float(matrix.between(0.05, ONSET).values[:, :, 1:].max())

    statement = "Greatest chance of a transition to member 2 or 3, from 50 ms on"
    sheet.claim("(26)", statement, "keeps tuning", above(1e-6), leaving(0.0), {"forgetting": leaving(0.1)})


def _cost(sheet: Worksheet) -> None:
    """No claim is judged: times on another processor, from other code, say nothing of the paper's."""
    costs = step_costs(REPAIRED, MOTOR, _PERIOD)
    sheet.table(
        "Cost of a step (µs), which is not judged",
        {name: {"on the paper's DSP": _DSP_COSTS[name], "on this computer": cost} for name, cost in costs.items()},
    )


def _appendix(sheet: Worksheet) -> None:
    log = ["controller.voltage", "estimator", "estimator.state", "estimator.innovation_covariance"]
    result = yin_diagram(YIN_TESTS["load step 100pi"], REPAIRED["EKF"]).run(3.5, log=log, progress=False)
    found = analysis.yin_conditions(result, start=0.6)
    statement = "Greatest Δ_k of the EKF, over a start and a load step"
    sheet.claim("(A-23)", statement, "at most 1", below(1), found.delta.max())
    least = [found.transition_determinant.min(), found.gramian[:, 0].min()]
    sheet.claim("(A-24), (A-26)", "Least det G_k / least eigenvalue of the Gramian", "positive", above(0), least)
