"""Problems whose fronts rise, fall and turn, for the tests of every engine."""

from stefan_sweep import Problem
from stefan_sweep.model.schemes import SCHEMES
from tests.reference import GAMMA

POINT = "point:x=0.5"
ZIGZAG = [[0.02, 0], [0.1, -0.6], [0.11, 0.4], [0.2, -0.3]]
FRONTS = {
    "melting": Problem(GAMMA, -2, 1),
    "melting with log": Problem(POINT, -0.5, 1, feedback="log", delay=0.05),
    "running off": Problem(GAMMA, 0.5, 0.3, drift=8),
    "sweeping": Problem(GAMMA, 0, 0.3, drift=-4, volatility=0.5),
    "zigzag": Problem("0.25*point:x=0.2+0.75*uniform:high=1", 0.4, 0.3, shock=ZIGZAG),
    "rough": Problem(GAMMA, 0.5, 1, correlation=0.9, scenario=3),
    "rough jump": Problem(POINT, 1, 0.3, correlation=0.5, volatility=1.2),
    "jump at zero": Problem("exponential:mean=0.5", 0.7, 0.2, drift=2, correlation=0.3),
    "delayed": Problem(GAMMA, 1.5, 0.1, delay=0.01),
    "log": Problem(GAMMA, 0.3, 1, feedback="log", drift=0.3),
    "all lost": Problem(POINT, 0.7, 0.4, feedback="log", drift=0.3),
}
RUNS = [
    (name, scheme)
    for name, problem in FRONTS.items()
    for scheme in SCHEMES
    if problem.alpha >= 0 or not SCHEMES[scheme].implicit
]
