"""One link's part of a model, for the steps that serve a single link in closed form."""

from starris.model.arrays import Complexes, Reals
from starris.model.single_link import LinkBand
from starris_service.solver.kernels.evaluation.structures import Model


class LinkPaths:
    def __init__(self, model: Model, link: int) -> None:
        paths, rows = model.paths, model.layout.rows(*divmod(link, model.users))
        self._direct = paths.direct[:, rows]
        self._cascade = paths.cascade[:, rows, 0] + 1j * paths.cascade[:, rows, 1]
        self._transform = paths.transform if len(paths.transform) else None
        self._variance = paths.variance[rows.start] if len(paths.variance) else (0.0, 0.0)
        self._multiplicity, self._fixed_energy = model.multiplicity, paths.fixed_energy.item(0)
        self.plane: int = model.layout.plane.item(rows.start)

    def band(self, power: Reals) -> LinkBand:
        """At the F subcarriers' powers. The other methods are for one carrier."""
        return LinkBand(self._direct, self._cascade, power, self._transform)

    def channel(self, coefficients: Complexes) -> Complexes:
        """The effective channel under 2×M coefficients."""
        return self._direct[0] + self._cascade[0] @ coefficients[self.plane]

    def error(self, coefficients: Complexes) -> float:
        """The variance of each of its entries."""
        direct, per_energy = self._variance
        if not per_energy:
            return direct
        fixed = self._fixed_energy.imag if self.plane else self._fixed_energy.real
        return direct + per_energy * (fixed + self._multiplicity @ abs(coefficients[self.plane]) ** 2)

    def through(self, beam: Complexes) -> tuple[complex, Complexes]:
        """The scalar direct path and M cascades that are left once the BS's filter is held."""
        return complex(beam @ self._direct[0]), beam @ self._cascade[0]
