"""Every tolerance and budget of the check. `tol` is the user's, and all are relative."""

# A root.
DEFAULT_TOL = 1e-8  # half the digits, which leaves room for ill-conditioned data
SLACK = 100  # times tol: what is allowed where rounding, or a flat minimum, keeps tol out of reach
SIGNIFICANT = 1e-4  # of a row's largest term: a smaller one does not tie its unknown to the row
RESOLVED = 1e-3  # of the constants of some rows: a larger error leaves open whether they hold
EXACT_STEP = 1e-11  # of a row's terms: what Newton steps leave, unless x has run off
ROUNDED_ZERO = 1e-13  # of the scale of a row's unknowns: a smaller constant is the rounding of a 0
CLEANINGS = 3  # rounds of zeroing noise; each may bare rows whose terms were smaller still

# A minimum.
GAP = 1e-6  # the gap at which a lower bound meets the objective
SEARCH_GAP = 0.5 * GAP  # a search stops inside the gap, so that the check agrees with it
AIMED_GAP = 0.1 * GAP  # and a proof aims further inside still
REFUTED = 100 * GAP  # another solver's bound that exceeds a known value by this much is wrong
BOUND_ROUNDING = 1e-10  # taken off a bound, to keep it clear of its own rounding
LOOK_AHEAD = 4  # Gauss–Newton steps that show where a point leads
NEAR_KINK = 1e-6  # of the largest entry: crossing a kink this near is a small move
MOST_PROBED = 200_000  # entries of an orthant's matrix on which NNLS takes a tenth of a second

# The proof by a convex function, for columns of length 1.
MOST_COUPLING = 2  # no larger multiple of pᵢmᵢ leaves the sum convex
LEAST_COUPLING = 1e-4  # a smaller one is lost in the margin
COUPLING_TRIALS = (0.03, 1, 30)  # floors for the multiples, as shares of the largest that is needed
LAST_COUPLING = 0.3  # the cap on the last floor, well below MOST_COUPLING
LEAST_SHARE = 1e-4  # of the objective: a lower bound is a difference, and less may be its rounding
BOX_SECONDS = 2e-9  # times rows × n²: what a box may take, which nothing can interrupt
CONVEXITY_MARGIN = 1e-10  # covers the rounding of the Hessian and of its factor

# The roots of each orthant, for balanced rows and columns of length 1.
DATA_ROUNDING = 1e-14  # of a row's terms: what computing its data in floating point may leave
SHARED_ROUNDING = 1e-11  # the same for many scenarios, in some of which the terms of ω cancel
NEAR_SINGULAR = 1e-13  # a smaller singular value may be that rounding
CLEAR = 1e-9  # a share of the data, or of a point, that is clearly more than rounding
WELL_POSED = 1e4  # an inverse up to this size leaves errors well below CLEAR
BATCHED = 7  # with this few signs left, solving on each orthant is quicker than branching

# A proof that there is no root.
MOST_EXAMINED = 120  # the order up to which it may branch on the signs
PROOF_WORK = 1e5  # rough microseconds of that, which every answer without a root may pay
SECOND_OPINION = 8  # the order up to which that is cheap enough to confirm a positive bound
MOST_TERMS = 300_000  # coefficients of a linear program that HiGHS solves in a second or so
NNLS_SECONDS = 1e-6  # for each dense entry; nothing can interrupt it
LONGEST_PROGRAM = 5.0  # seconds, for the rare one that it does not
WIDEST_CERTIFICATE = 1e4  # times its margins: a longer y would swamp the tolerances of HiGHS
GRACE = 0.4  # seconds past a time limit in which a proof may still be found

# Every ω.
SPANNING = 1e-13  # of the range of ω: a point nearer than this to the span of others adds nothing
MOST_CALLS = 128  # of a function, at samples of equal weight; the fold speaks for the others

# The constraints of a formulation, on data near 1.
MARGIN = 1e-5  # well above the tolerances of the solvers
