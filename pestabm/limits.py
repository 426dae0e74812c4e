"""Sizes beyond which input is refused. docs/reference/limits.md explains them."""

TOML_BYTES = 4_000_000
TABLE_BYTES = 100_000_000
TABLE_CELLS = 20_000_000
FORMULA_LENGTH = 4_000
FORMULA_DEPTH = 100
SPECIES = 100
PROCESSES = 500
SHAPE = 100
PARTS = 1_000  # of all the stages together
CURVE_POINTS = 400
DAILY_VALUES = 100_000_000  # days, times daily values, times cells that differ
CELLS = 4_000_000
LAYERED_CELLS = 200_000_000  # cells, times the species, starting populations, parameters and actions
ACTIONS = 5_000
FIRINGS = 100_000
TRIGGERS = 10_000  # firings, in one replicate, of the actions that have a `when` and no schedule
ALL_FIRINGS = 1_000_000
CONDITIONS = 50
TRAPS = 10_000
SAMPLE = 1_000_000
INDIVIDUALS = 1e15  # a float holds every whole number below this
OUTPUT_TIMES = 1_000_000
OUTPUT_VALUES = 250_000_000
REPLICATES = 10_000_000
CANDIDATES = 100_000  # scenarios in one sweep or search
