"""Sizes past which input is refused."""

MAX_FILE_BYTES = 16 * 2**20
MAX_AGENTS = 10_000
MAX_EDGES = 1_000_000
MAX_VARIABLES = 100_000
MAX_BUDGET = 10**12
MAX_WINDOW = 256
MAX_NAME_LENGTH = 64
MAX_CONSTRAINTS = 2_000
MAX_COUPLED_VARIABLES = 2_000  # named by several constraints together
MAX_AUTO_VARIABLES = 300
MAX_OUTPUTS = 64  # of one agent
MAX_PRIOR_READINGS = 600  # earlier readings that a method is given to begin from
MAX_MAGNITUDE = 1e100  # of a bound, a start or a coefficient, so that squares stay finite
MAX_DOT_BYTES = 256 * 2**10  # its parser is slow
