"""The leader's search on the sum of the costs: a local model in a trust region."""

from gradless_method.auto.search.search import Search
from gradless_method.auto.search.state import Batch, Proposal, SearchState

__all__ = ["Batch", "Proposal", "Search", "SearchState"]
