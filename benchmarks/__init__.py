import os

# One warm-up must leave every kernel compiled.
os.environ["SKLEARN_THRESHOLD_COMPILE"] = "always"
