"""What a coordinator accepts. Each limit is answered with a 4xx that names it."""

from gridseam.clearing.refinement import MAX_STAGES as MAX_STAGES
from gridseam.core.network import MAX_PERIODS

MAX_COORDINATES = 2_000
MAX_ROWS_PER_PERIOD = 200_000
MAX_STEPS = 1_000_000  # of a factored offer, over all periods; also its sites, and its rows
MAX_SWITCHES = 5_000  # in each period
MAX_LINKS = 200_000
MAX_ALTERNATIVES = 8
MAX_MAGNITUDE = 1e15
MAX_UPLOADS_PER_STAGE = 20
MAX_WAIT_S = 60.0

MAX_SMALL_BODY_BYTES = 64 * 1024
MAX_ADMIN_BODY_BYTES = 64 * 1024**2
MAX_WARM_BYTES = 32 * 1024**2  # of a warm upload, of its base, and of the whole. Every round takes as much.
MAX_REFERENCES = 20_000  # to its base; an offer has fewer tables


def max_submission_bytes(periods: int = MAX_PERIODS) -> int:
    """The largest submission of a round. It binds the JSON both before and after decompression."""
    return (28 + 4 * periods) * 1024**2


def max_submission_numbers(periods: int = MAX_PERIODS) -> int:
    """Short numbers take many times their length in memory once parsed, so their count has a limit too."""
    return 2_000_000 + 300_000 * periods
