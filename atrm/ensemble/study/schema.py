"""The keys of a study file, and what each may hold."""

from typing import Annotated, Any, Literal, TypeVar, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from atrm._errors import InputError, unknown
from atrm._units import convert, has_unit
from atrm.ensemble.request.arguments import warn_of_columns


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


def _whole(value: Any) -> Any:
    """pydantic takes 20.0 and "20" for an integer, but not "1e3"."""
    return float(value) if isinstance(value, str) and value.casefold().partition("e")[2].isdigit() else value


def _folded(value: Any) -> Any:
    return value.strip().casefold() if isinstance(value, str) else value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _seconds(value: Any) -> Any:
    return convert("the time", value, "s") if has_unit(value) else value


Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Integer = Annotated[int, BeforeValidator(_whole), BeforeValidator(_not_boolean)]
Folded = BeforeValidator(_folded)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


_OfConcentration = Literal["field", "kymograph", "movie", "profile"]


class Figure(_Table):
    """A figure to draw after the sweep. All but `name` are the arguments of `analysis.figures.compose`."""

    variable: str | None = None
    name: str | None = None
    kind: Annotated[
        Literal[_OfConcentration, "colour", "errorbars", "lines", "scatter", "sensitivity"] | None, Folded
    ] = None
    x: str | None = None
    y: str | None = None
    hue: str | None = None
    error: Annotated[Literal["sd", "sem", "ci"] | None, Folded] = None
    select: dict[str, Any] = {}
    labels: dict[str, str] = {}
    title: str | None = None

    @model_validator(mode="after")
    def _has_subject(self) -> "Figure":
        if self.variable is None and self.kind not in get_args(_OfConcentration):
            missing: Any = {"type": "missing", "loc": ("variable",), "input": None}
            raise ValidationError.from_exception_data("Figure", [missing])
        return self


class Study(_Table):
    experiment: str | None = None
    model: str | None = None
    replicates: Integer = Field(default=1, ge=1)
    seed: Integer = Field(default=0, ge=0)
    time_limit: Annotated[Number, BeforeValidator(_seconds)] | None = Field(default=None, gt=0)
    max_replicates: Integer | None = Field(default=None, ge=1)
    precision: dict[str, Number] | None = None
    fixed: dict[str, Any] = {}
    vary: dict[str, Any] = {}
    points: Annotated[list[dict[str, Any]], BeforeValidator(_listed)] | None = None  # or the name of a CSV file
    sample: dict[str, Any] | None = None
    paired: Annotated[list[str], BeforeValidator(_listed)] | None = None
    figures: Annotated[list[Figure], BeforeValidator(_listed)] = []

    @field_validator("points", mode="wrap")
    @classmethod
    def _as_rows(cls, points: Any, check: Any) -> Any:
        warn_of_columns(points)
        return points if isinstance(points, str) else check(points)


Table = TypeVar("Table", bound=_Table)


def validated(table: type[Table], data: Any, where: str = "") -> Table:
    """`data` as that kind of table, or an error that names the first key at fault, under `where`."""
    try:
        return table.model_validate(data)
    except ValidationError as errors:
        # A misspelt key is also a missing one, and the spelling is the better thing to report.
        error = min(errors.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path = [where, *(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in error["loc"])]
    key, parent = "".join(path).lstrip("."), "".join(path[:-1]).lstrip(".")
    if error["type"] == "extra_forbidden":
        raise _unknown_key(str(error["loc"][-1]), parent, Figure if parent.startswith("figures") else table)
    if error["type"] == "missing":
        raise InputError(f"The key {key!r} is missing. Add it{'' if parent else ' above the first [table]'}.")
    need = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    need = need.replace("a valid dictionary", "a table").removesuffix(" or instance of Figure")
    raise InputError(f"{key} = {error['input']!r:.80} cannot be used: {need}.")


def _unknown_key(name: str, parent: str, table: type[_Table]) -> InputError:
    error = unknown("key", name, table.model_fields)
    if table is Figure and name in Study.model_fields:
        return misplaced(name, "figures")
    if table is Study:
        return InputError(f"{error} The experiment's own parameters go under [fixed] or [vary].")
    return InputError(f"In {parent}: {error}")


def misplaced(name: str, table: str) -> InputError:
    """In TOML a key belongs to the last table above it, which is easy to overlook."""
    return InputError(f"{name!r} is a key of the study, but stands under [{table}]. Move it above the first table.")
