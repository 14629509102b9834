"""The tuning constants of the agents' models. Distances are shares of a variable's range."""

USUAL_WEIGHT = 4.0  # the sum of 1/length² that is expected before any reading: a length of half the range
WEIGHT_SPREAD = 1.5  # of that sum's logarithm
MOST_WEIGHT = 1e6
MOST_SIGNAL = 1e10  # beyond this the kernel cannot be factorised in float64
LEAST_NOISE = 1e-6  # as a share of the readings' spread
NOISE_TRUST = 0.5  # the model's noise is at least this share of what repeated readings show
PRICE = 0.5  # in log likelihood, for giving a variable a weight
PRICE_OF_CHOICE = 0.6  # times the logarithm of the number of variables, added to that
SCREEN = 0.4  # a variable is tried if its estimated gain is this share of the price
FIT_STEPS = 6
FIT_GAIN = 0.3  # in log likelihood: a step that gains less ends the fit
USUAL_SIGNAL = 200.0
