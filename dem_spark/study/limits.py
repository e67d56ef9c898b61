"""Sizes past which a run is refused. docs/checks.md lists them."""

COVARIATES = 1_000
OUTCOMES = 100
OUTCOME_LEVELS = 100
EXPOSURE_CELLS = 5_000_000  # the different tables of a categorical exposure, times its levels
DESCRIBED = 200
DESCRIBED_LEVELS = 100
DESCRIBED_TOTALS = 2_000
SITE_ROWS = 500_000
HORIZONS = 20
TREATMENT_DAYS = 20_000
CURVE_ROWS = 3_000_000
SUBGROUPS = 10_000
CUT_POINTS = 1_000
QUANTILES = 100
ROUNDS = 20
CRITERIA = 50
COUNT = 10**12
MAGNITUDE = 1e100
# Up to this size, and so many tolerances, the allowance for rounding in a distance is under 1 and
# under a hundredth of the tolerance.
TOLERANT_MAGNITUDE, TOLERANCES_FROM_ZERO = 1e15, 1e13
# A join within a tolerance may make so many rows, or so many for each row that it is given.
NEIGHBOURS, NEIGHBOURS_OF_EACH = 50_000_000, 100
CONFIG_BYTES = 1 << 20
CONFIG_VALUES = 100_000
WORKBOOK_BYTES = 100 << 20
WORKBOOK_UNPACKED_BYTES = 1 << 30
LABELLED_BYTES = 1 << 30  # of Stata, SAS or SPSS
TITLE_ROWS = 100
RECORD_CHARACTERS = 1 << 20
TEXT_VALUES = 500_000
CONVERTED_ROWS = 1_000_000
DRAWS = 10_000
BOOTSTRAP = 10_000_000
RATIO = 1_000_000
EXPORTED_STATA_CELLS = 50_000_000
YEARS_OF_LIFE = 125  # A longer follow-up is a sign of a wrong unit, or of a code.
EVENTS_BEYOND_CHANCE = 20  # Where so many are expected and there is none, records are lacking.
