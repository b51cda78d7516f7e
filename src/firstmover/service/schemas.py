"""The bodies of requests and replies, as the OpenAPI schema gives them."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from firstmover.game import limits

Label = Annotated[StrictStr, Field(max_length=1000)]
Value = Label | StrictInt | StrictFloat | StrictBool
#: By name: a number, a label or a date; or a list of them for a vector.
Values = dict[str, Value | list[Value]]
Rows = Annotated[list[dict[str, Value | None]], Field(min_length=1, max_length=limits.PLAN_ROWS)]
Named = dict[str, float | str]
Id = StrictInt | Annotated[StrictStr, Field(pattern=r"^[0-9]{1,18}$")]


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid")


class _Reply(BaseModel):
    model_config = ConfigDict(extra="allow")


class Decide(_Request):
    context: Values | None = None
    key: Label | StrictInt | None = Field(None, description="The visitor's id. It is not stored.")


class Tell(_Request):
    id: Id
    response: Label | Values | list[Label | Values] = Field(
        description='An option\'s name, `{"choice": name}`, counts by option, or numbers by name.'
    )


class Ask(_Request):
    batch: Annotated[StrictInt, Field(ge=1, le=100)] = 1
    context: Values | None = None
    each: Label | list[Label] | None = None
    contexts: Rows | None = None
    last: Values | None = None
    baseline: Values | None = None


class Predict(_Request):
    rows: Rows
    followers: Annotated[StrictInt, Field(ge=1, le=10**9)] | None = None
    context: Values | None = None
    last: Values | None = None


class Override(_Request):
    id: StrictInt
    action: dict[str, Value]
    dry_run: StrictBool = False


class Void(_Request):
    event: Annotated[StrictInt, Field(ge=1, le=10**15)] | None = Field(
        description="The change to void, or null for all pending trials."
    )
    why: Label


class Fault(BaseModel):
    message: str
    place: str = Field(description="The field, header or thing that the message is about.")


class Error(BaseModel):
    error: Fault


class Health(BaseModel):
    status: Literal["ok"]


class Decision(BaseModel):
    id: int
    action: Named
    probability: float = Field(description="The chance that this action had, in this context.")
    version: int = Field(description="The same key and context get this action while it stands.")
    kind: Literal["best", "experiment", "forced", "holdout"]


class Told(BaseModel):
    id: int
    recorded: bool = Field(description="False if the study already had this answer.")


class Notice(_Reply):
    code: str
    message: str


class Trial(_Reply):
    id: int
    action: Named
    context: Named


class Trials(_Reply):
    """The JSON of `firstmover study ask`."""

    trials: list[Trial]
    horizon: int
    kind: str
    reason: str
    plan: list[dict[str, Any]] | None
    warnings: list[Notice]


class Forecast(BaseModel):
    mean: float | None
    low: float | None
    high: float | None


class Predicted(_Reply):
    context: Named
    action: Named
    expected_cost: float | None
    forecast: dict[str, Forecast]


class Prediction(_Reply):
    """The JSON of `firstmover predict`."""

    rows: list[Predicted]
    warnings: list[Notice]


class Status(_Reply):
    """The JSON of `firstmover study status`."""

    observations: int
    pending: list[int]
    decisions: int
    fit: dict[str, Any]
    best: dict[str, Any] | None
    trials: list[Trial]
    warnings: list[Notice]


class Interval(BaseModel):
    estimate: float | None
    low: float | None
    high: float | None


class Impact(_Reply):
    """The JSON of `firstmover study impact`."""

    gain: Interval | None
    relative: Interval | None
    promised: float | None
    rounds: int
    verdict: Literal["gained", "lost", "unsettled"]
    warnings: list[Notice]
