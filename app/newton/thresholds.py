"""The numbers of the outer method that are not options, and why each is what it is.

None of them estimates a rounding error: `app/energy/rounding.py` measures those.
"""

from sys import float_info

# --- Rounding

EPSILON = float_info.epsilon  # no arithmetic can confirm a tolerance below it
DIGITS = 4 * EPSILON  # a relative change that surely survives rounding
LAST_DIGITS = 10  # a step this many times the resolution of x is lost in rounding x
MARGIN = 10  # a rounding error is measured from a few samples, which can all be small
CONFIRMED = 0.1  # of λ; two values of a change of F that are this close lead to the same decision

# --- The inner solve

NOISE = 1e-9  # relative corrections or curvatures below this can be errors of TNNMG's recurrences
RATE_KNOWN_AFTER = 3  # iterations; the first correction is mostly smoothing, and says little of θ
BEST_RATE = 0.15  # an inner solve is not trusted to beat this before it has shown so
SCATTER_OF_RATE = 4.0  # from one load step to the next; to stop too soon costs a Newton step
SLOW_RATE = 0.5  # above it, the error estimate θ/(1 − θ)·‖δ‖ is too rough to stop on
LOOSEST_ETA = 0.5  # even a step below the tolerance must be right in its size
SHARE_OF_TOL = 0.5  # left to the inner solve's error; the rest is for the model's
BLIND_SHARE_OF_TOL = 0.01  # the same while its rate is unknown

# --- Step length and ω

MOST_SHORTENINGS = 10  # by then the step is up to 1e7 times shorter, and ω is the better cure
SHORTENING = 0.2, 0.7  # the cubic fit is trusted within these factors
BOTTOM = -0.7, 0.3  # the slope of F at a shortened step's end, over its descent at the start
MOST_SEARCHES = 5  # for such a length; each costs a fair part of a Newton step
MUCH_SHORTENED = 0.5  # a step shorter than this calls for a bend, or a larger ω
SHARE_OF_EXACT_OMEGA = 1 / 30  # a too long step is cheap to shorten; a too short one is wasted
FASTEST_OMEGA_FALL = 0.01  # one exact model does not show that the next will be
QUARTIC = 3.0, 5.0  # F − λ grows with about the fourth power of a step that leaves a curved valley
WORTH_A_BEND = 0.3  # of F − λ; where the valley is the cause, the bend takes back nearly all
HIDDEN_STIFFNESS = 1e3  # F resists this much more than H says, so H is no unit for ω

# --- Following a branch

SURPRISE = 0.02  # of λ; a full step whose gain and slope are this near the model's met no barrier
NO_SURPRISE = 1e-4  # a gain this near is no chance, and needs no second witness
SAMPLES = 0.13, 0.38, 0.71, 0.9  # where any other is examined; uneven, so that no period fits
GROWTH = 3.0  # of such steps from one to the next, once one has met more than a valley
TANGENT = 1e-5  # of the way between two samples; so short a chord gives a bent way's slope
DENT = 1e-3  # of the mean slope; a bend the wrong way by so little counts as none

# --- Convergence

SLACK = 10  # on tol, for the checks of the residual, which is rougher than the error of x
ZERO = 1e-6  # of the largest size met; a smaller x counts as zero, and has no size of its own
VANISHED = 1e-60  # of an earlier solve's force; solve by solve, a residue would shrink to underflow
PROGRESS = 0.5  # a step that cuts the stationarity to this share is not in vain

# --- Giving up

MOST_DECLINED = 100  # in a row; by then ω has grown by 1e30
MOST_FRUITLESS = 8  # tiny steps in a row without progress
PATIENCE = 10  # trial steps without progress, after which F is searched for a way down for ever
LEAP = 1e3  # so it is after a step this much longer than the forces explain
BEYOND_ITERATES = 100  # that way must be this much longer than any step or iterate so far,
BEYOND_H = 1e12  # and so much longer than the forces explain that H could not show its curvature
CREEP = 0.01  # of the largest size; with steps this short, x cannot get to a far minimiser,
BEYOND_FORCES = 1e6  # so this much is enough; a collapsing body's way is known no more exactly
STRIDE = 2.0  # between the lengths tried along a line; a larger one would leap over barriers
MOST_STRIDES = 200  # they span a factor of 1e60, more than any choice of units
