"""The constants of the liquid crystal, from the `material` table. Each may be a formula in x, y and z."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lcfem.case.fields import Field
from lcfem.case.light import nominal_indices
from lcfem.case.named_materials import KEYS, named_material
from lcfem.case.schema import Material
from lcfem.case.table import given
from lcfem.case.units import VACUUM_PERMEABILITY, VACUUM_PERMITTIVITY
from lcfem.case.values import Values
from lcfem.case.wording import shown_place
from lcfem.errors import InputError

ELASTIC = ("k11", "k22", "k33")
PAPERS_PAIR = ("eps1", "eps2")
PERMITTIVITIES = ("eps_parallel", "eps_perpendicular")
SIGNAL_PAIR = ("signal_eps_parallel", "signal_eps_perpendicular")
CONDUCTIVITIES = ("conductivity_parallel", "conductivity_perpendicular")

#: One of the paper's ε₁ and ε₂ counts as zero if it is below this times the other.
VANISHING = 1e-50
_DEFAULTS = {"inertia": 0.0, "damping": 0.0, "pitch": math.inf, "e1": 0.0, "e3": 0.0, "chi_perpendicular": 0.0}

#: A constant is one number, or an array of one for each point.
type Constant = Any


@dataclass(frozen=True)
class Constants:
    """The material in SI, as summary.json lists it. A constant that varies in space is taken at one typical point."""

    inertia: float
    damping: float
    k11: float
    k22: float
    k33: float
    k24: float
    #: 2π / pitch
    wavenumber: float
    #: The paper's ε₁, which sets the field's torque, and ε₂, which sets how the director distorts the field.
    eps1: float
    eps2: float
    e1: float
    e3: float
    #: The potential's equation is divided by this relative permittivity: eps_perpendicular, or 1 in the paper's model.
    reference_permittivity: float
    #: From the residual of that equation to charge.
    charge_factor: float
    chi_a: float | None
    ne: float | None
    no: float | None

    @property
    def stiffest(self) -> float:
        return max(self.k11, self.k22, self.k33)

    @property
    def in_si(self) -> bool:
        """Real elastic constants are piconewtons; those of the dimensionless model are near 1."""
        return self.stiffest < 1e-6

    @property
    def permittivity(self) -> float:
        """ε₀ε⊥, which is ε₁/ε₂ in the paper's model: the factor from the potential's equation to energy.

        It is 0 where just one of ε₁ and ε₂ is. No single energy then gives both the torque and that equation.
        """
        if self.charge_factor != 1:
            return self.charge_factor
        if not self.eps1 and not self.eps2:
            return 1.0
        return (
            self.eps1 / self.eps2 if VANISHING * abs(self.eps1) < abs(self.eps2) < abs(self.eps1) / VANISHING else 0.0
        )


class Medium:
    """The material at any points.

    Args:
        material: The case's table.
        values: What reads its keys.
        has_field: Whether the case has an electric field, and so needs permittivities.
        typical_points: Where formulas are tried for `constants`, in turn, as [point, 3] in metres.
    """

    def __init__(self, material: Material, values: Values, has_field: bool, typical_points: np.ndarray) -> None:
        own = {key: _read(key, value, values) for key, value in given(material).items() if key in KEYS}
        if "k" in own:
            if clash := [key for key in ELASTIC if key in own]:
                raise InputError(f"material.k: give either k or k11, k22 and k33, not k and {clash[0]}")
            own |= dict.fromkeys(ELASTIC, own.pop("k"))
        known = named_material(material.name, material.file, values.temperature)
        named = {key: value for key, value in known.items() if key in KEYS}
        self._keys: dict[str, float | Field] = _DEFAULTS | named | own
        self._keys |= _conductivities(named, own)
        if missing := [key for key in ELASTIC if key not in self._keys]:
            key = "k" if len(missing) == 3 else missing[0]
            raise InputError(f"material.{key}: give k, or k11, k22 and k33, or a name")
        self._keys.setdefault("k24", self._keys["k22"])
        if self._keys["pitch"] == 0:
            raise InputError("material.pitch: it cannot be zero; leave it out for a material that is not chiral")
        if own.keys() & PAPERS_PAIR:
            self._keys = {key: value for key, value in self._keys.items() if key in own or key not in PERMITTIVITIES}
        _check_permittivities(self._keys, has_field)

        #: Each constant at one typical point.
        self.typical = typical = {
            key: _typical(value, KEYS[key][1], typical_points) for key, value in self._keys.items()
        }
        self.constants = _constants(typical, *nominal_indices(material, values))

    def has(self, *keys: str) -> bool:
        """Whether any of these constants is given, and not zero."""
        return any(self._keys.get(key, 0) != 0 for key in keys)

    @property
    def has_permittivities(self) -> bool:
        return bool(self._keys.keys() & {*PAPERS_PAIR, *PERMITTIVITIES})

    def varies(self, *keys: str) -> bool:
        """Whether any of these constants varies in space."""
        return any(isinstance(self._keys.get(key), Field) for key in keys)

    @property
    def is_uniform(self) -> bool:
        return not self.varies(*self._keys)

    def are_equal(self, *keys: str) -> bool:
        return all(self._keys[key] == self._keys[keys[0]] for key in keys)

    @property
    def twist_is_softest(self) -> bool:
        """Whether k₂₂ is known to be the least of the three elastic constants everywhere."""
        constants = self.constants
        is_least = not self.varies(*ELASTIC) and constants.k22 <= min(constants.k11, constants.k33)
        return is_least or self.are_equal(*ELASTIC)

    @property
    def one_constant(self) -> bool:
        """Whether the elastic energy is the paper's ½k|∇d|²."""
        return self.are_equal(*ELASTIC, "k24") and self._keys["pitch"] == math.inf

    def at(self, points: np.ndarray, names: Iterable[str]) -> dict[str, Constant]:
        """These constants in SI, at points given as [point, 3] in metres. Those that do not vary stay numbers.

        The names are the table's keys, and the arguments of the densities in physics/.
        """
        return {name: self._value(name, points) for name in names}

    def _value(self, name: str, points: np.ndarray) -> Constant:
        def of(key: str) -> Constant:
            return self._value(key, points)

        is_papers = PERMITTIVITIES[0] not in self._keys
        match name:
            case "wavenumber":
                return 2 * math.pi / of("pitch")
            case "k_planar":
                return np.minimum(of("k11"), of("k33"))
            case "k_least":
                return np.minimum(of("k_planar"), of("k22"))
            case "permittivity":
                return self.constants.permittivity if is_papers else VACUUM_PERMITTIVITY * of("eps_perpendicular")
            case "anisotropy" if is_papers:
                return self.constants.eps1
            case "anisotropy":
                return VACUUM_PERMITTIVITY * (of("eps_parallel") - of("eps_perpendicular"))
            case "conductivity_anisotropy":
                return of("conductivity_parallel") - of("conductivity_perpendicular")
            case "magnetic_anisotropy":
                return of("chi_a") / VACUUM_PERMEABILITY
            case "permeability":
                if np.any(np.minimum(of("chi_a"), 0) + of("chi_perpendicular") <= -1):
                    raise InputError("material.chi_perpendicular: it, and its sum with chi_a, must be above -1")
                return VACUUM_PERMEABILITY * (1 + of("chi_perpendicular"))
            case "permeability_anisotropy":
                return VACUUM_PERMEABILITY * of("chi_a")
        value = self._keys[name]
        return _checked(value, KEYS[name][1], points) if isinstance(value, Field) else value


def _read(key: str, value: Any, values: Values) -> float | Field:
    """A number, or a field if the value varies in space."""
    unit, sign = KEYS[key]
    if key == "pitch" and value in (math.inf, -math.inf):
        return math.inf
    if callable(value) or isinstance(value, str):
        field = values.field(f"material.{key}", value, unit, steady=True)
        if field.axes and key in PAPERS_PAIR:
            raise InputError(f"material.{key}: it must be a constant; eps_parallel and eps_perpendicular may vary")
        if field.axes or callable(value):
            return field
    return values.number(f"material.{key}", value, unit, sign)


def _conductivities(*tables: Mapping[str, Any]) -> dict[str, Any]:
    """The conductivities along and across the director. A later table overrides an earlier one."""
    found: dict[str, Any] = {}
    for table in tables:
        pair = {key: table[key] for key in CONDUCTIVITIES if key in table}
        if pair and "conductivity" in table:
            raise InputError(f"material.conductivity: give either it or {' and '.join(CONDUCTIVITIES)}")
        found |= dict.fromkeys(CONDUCTIVITIES, table["conductivity"]) if "conductivity" in table else pair
    if len(found) == 1:
        raise InputError(f"material.{min(found)}: give both of {' and '.join(CONDUCTIVITIES)}")
    return found or dict.fromkeys(CONDUCTIVITIES, 0.0)


def _checked(field: Field, sign: str, points: np.ndarray) -> np.ndarray:
    found = field(points)
    if field.key == "material.pitch":
        wrong, rule = found == 0, "not be zero"
    elif sign == "positive":
        wrong, rule = found <= 0, "be positive"
    else:
        wrong, rule = (found < 0) & bool(sign), "not be negative"
    if wrong.any():
        place = shown_place(dict(zip("xyz", points[wrong.argmax()], strict=True)), field.in_si, 6)
        raise InputError(f"{field.key}: it must {rule}, and is {found[wrong.argmax()]:.6g} at {place}")
    return found


def _typical(value: float | Field, sign: str, points: np.ndarray) -> float:
    """The value at the first of the points at which it is valid and not zero. They may lie outside a mesh file."""
    if not isinstance(value, Field):
        return value
    errors = []
    for point in points:
        try:
            if found := float(_checked(value, sign, point[None])[0]):
                return found
        except InputError as error:
            errors.append(error)
    if len(errors) == len(points):
        raise errors[0]
    return 0.0


def _check_permittivities(keys: Mapping[str, Any], has_field: bool) -> None:
    pair = PAPERS_PAIR if keys.keys() & PAPERS_PAIR else PERMITTIVITIES
    advice = "give eps1 and eps2, or eps_parallel and eps_perpendicular"
    if pair is PAPERS_PAIR and (clash := keys.keys() & PERMITTIVITIES):
        raise InputError(f"material.{min(clash)}: {advice}, and no mixture of them")
    if keys.get("eps2", 0) <= -1:
        raise InputError(
            f"material.eps2: it must be above -1, or the potential has no solution; it is {keys['eps2']:g}"
        )
    missing = [key for key in pair if key not in keys]
    if len(missing) == 1 or (missing and has_field):
        raise InputError(f"material.{missing[0]}: it is missing; {advice}")
    signal = [key for key in SIGNAL_PAIR if key in keys]
    if len(signal) == 1:
        raise InputError(f"material.{signal[0]}: give both of {' and '.join(SIGNAL_PAIR)}")
    if signal and PERMITTIVITIES[0] not in keys:
        raise InputError(f"material.{signal[0]}: it needs eps_parallel and eps_perpendicular, not eps1 and eps2")


def _constants(typical: Mapping[str, float], ne: float | None, no: float | None) -> Constants:
    eps1, eps2 = typical.get("eps1", 0.0), typical.get("eps2", 0.0)
    reference = charge_factor = 1.0
    if "eps_perpendicular" in typical:
        reference = typical["eps_perpendicular"]
        anisotropy = typical["eps_parallel"] - reference
        eps1, eps2 = VACUUM_PERMITTIVITY * anisotropy, anisotropy / reference
        charge_factor = VACUUM_PERMITTIVITY * reference
    return Constants(
        **{key: typical[key] for key in ("inertia", "damping", *ELASTIC, "k24", "e1", "e3")},
        wavenumber=2 * math.pi / typical["pitch"],
        eps1=eps1,
        eps2=eps2,
        reference_permittivity=reference,
        charge_factor=charge_factor,
        chi_a=typical.get("chi_a"),
        ne=ne,
        no=no,
    )
