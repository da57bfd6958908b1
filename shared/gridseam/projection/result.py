"""The equivalent projection of a linear program."""

from dataclasses import dataclass

from gridseam.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Projection:
    """An inner and an outer description of {(x, c): the model can deliver x at a cost of at most c}."""

    vertices: Floats
    """Rows `[x..., cost]`. Every convex combination can be delivered at no more than its cost."""

    halfspaces: Floats
    """Rows `[a..., w, b]` with w >= 0: the true set obeys `a @ x + w * cost >= b`. Empty when exact."""

    exact: bool
    """The vertices span the whole true set."""

    error_bound: float | None
    """At least the Hausdorff distance to the true set, each axis divided by its range over the
    vertices. None when the projection was sampled: only the gap of a clearing is certified then."""

    progress: tuple[tuple[int, float], ...] = ()
    """Vertex count and error bound after each pass of the enumeration. It stays with the agent."""

    @property
    def has_floor(self) -> bool:
        """Whether it bounds the cost from below."""
        return self.exact or bool((self.halfspaces[:, -2] > 0).any())

    @property
    def dimension(self) -> int:
        return int(self.vertices.shape[1]) - 1
