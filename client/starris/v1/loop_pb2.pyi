from starris.v1 import solver_pb2 as _solver_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor
FOLLOW_MODE_FOLLOWING: FollowMode
FOLLOW_MODE_HOLDING: FollowMode
FOLLOW_MODE_SEARCHING: FollowMode
FOLLOW_MODE_UNSPECIFIED: FollowMode

class AskRequest(_message.Message):
    __slots__ = ["applied_s", "loop", "max_patterns", "time_s"]
    APPLIED_S_FIELD_NUMBER: _ClassVar[int]
    LOOP_FIELD_NUMBER: _ClassVar[int]
    MAX_PATTERNS_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    applied_s: float
    loop: str
    max_patterns: int
    time_s: float
    def __init__(self, loop: _Optional[str] = ..., time_s: _Optional[float] = ..., applied_s: _Optional[float] = ..., max_patterns: _Optional[int] = ...) -> None: ...

class AskResponse(_message.Message):
    __slots__ = ["next"]
    NEXT_FIELD_NUMBER: _ClassVar[int]
    next: Patterns
    def __init__(self, next: _Optional[_Union[Patterns, _Mapping]] = ...) -> None: ...

class CloseLoopRequest(_message.Message):
    __slots__ = ["loop"]
    LOOP_FIELD_NUMBER: _ClassVar[int]
    loop: str
    def __init__(self, loop: _Optional[str] = ...) -> None: ...

class CloseLoopResponse(_message.Message):
    __slots__ = []
    def __init__(self) -> None: ...

class FollowStatus(_message.Message):
    __slots__ = ["gain_db", "late_s", "mode", "notes", "searches"]
    GAIN_DB_FIELD_NUMBER: _ClassVar[int]
    LATE_S_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    SEARCHES_FIELD_NUMBER: _ClassVar[int]
    gain_db: float
    late_s: float
    mode: FollowMode
    notes: _containers.RepeatedScalarFieldContainer[str]
    searches: int
    def __init__(self, mode: _Optional[_Union[FollowMode, str]] = ..., gain_db: _Optional[float] = ..., late_s: _Optional[float] = ..., searches: _Optional[int] = ..., notes: _Optional[_Iterable[str]] = ...) -> None: ...

class Following(_message.Message):
    __slots__ = ["beam", "state_index", "status"]
    BEAM_FIELD_NUMBER: _ClassVar[int]
    STATE_INDEX_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    beam: int
    state_index: _containers.RepeatedScalarFieldContainer[int]
    status: FollowStatus
    def __init__(self, state_index: _Optional[_Iterable[int]] = ..., beam: _Optional[int] = ..., status: _Optional[_Union[FollowStatus, _Mapping]] = ...) -> None: ...

class LoopRecord(_message.Message):
    __slots__ = ["ask", "following", "next", "open", "solution", "step", "warnings"]
    ASK_FIELD_NUMBER: _ClassVar[int]
    FOLLOWING_FIELD_NUMBER: _ClassVar[int]
    NEXT_FIELD_NUMBER: _ClassVar[int]
    OPEN_FIELD_NUMBER: _ClassVar[int]
    SOLUTION_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    ask: AskRequest
    following: Following
    next: Patterns
    open: OpenLoopRequest
    solution: _solver_pb2.Solution
    step: StepRequest
    warnings: _containers.RepeatedCompositeFieldContainer[Notice]
    def __init__(self, open: _Optional[_Union[OpenLoopRequest, _Mapping]] = ..., ask: _Optional[_Union[AskRequest, _Mapping]] = ..., step: _Optional[_Union[StepRequest, _Mapping]] = ..., solution: _Optional[_Union[_solver_pb2.Solution, _Mapping]] = ..., next: _Optional[_Union[Patterns, _Mapping]] = ..., warnings: _Optional[_Iterable[_Union[Notice, _Mapping]]] = ..., following: _Optional[_Union[Following, _Mapping]] = ...) -> None: ...

class Notice(_message.Message):
    __slots__ = ["cause", "text"]
    CAUSE_FIELD_NUMBER: _ClassVar[int]
    TEXT_FIELD_NUMBER: _ClassVar[int]
    cause: str
    text: str
    def __init__(self, cause: _Optional[str] = ..., text: _Optional[str] = ...) -> None: ...

class OpenLoopRequest(_message.Message):
    __slots__ = ["by_power", "codebook_shape", "coherent", "delay_s", "effort", "elements", "max_patterns", "name", "panel", "pattern_s", "period_s", "predict", "record", "seed", "setup", "time_limit_s"]
    BY_POWER_FIELD_NUMBER: _ClassVar[int]
    CODEBOOK_SHAPE_FIELD_NUMBER: _ClassVar[int]
    COHERENT_FIELD_NUMBER: _ClassVar[int]
    DELAY_S_FIELD_NUMBER: _ClassVar[int]
    EFFORT_FIELD_NUMBER: _ClassVar[int]
    ELEMENTS_FIELD_NUMBER: _ClassVar[int]
    MAX_PATTERNS_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    PANEL_FIELD_NUMBER: _ClassVar[int]
    PATTERN_S_FIELD_NUMBER: _ClassVar[int]
    PERIOD_S_FIELD_NUMBER: _ClassVar[int]
    PREDICT_FIELD_NUMBER: _ClassVar[int]
    RECORD_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    SETUP_FIELD_NUMBER: _ClassVar[int]
    TIME_LIMIT_S_FIELD_NUMBER: _ClassVar[int]
    by_power: bool
    codebook_shape: _containers.RepeatedScalarFieldContainer[int]
    coherent: bool
    delay_s: float
    effort: _solver_pb2.Effort
    elements: int
    max_patterns: int
    name: str
    panel: Panel
    pattern_s: float
    period_s: float
    predict: bool
    record: bool
    seed: int
    setup: _solver_pb2.Problem
    time_limit_s: float
    def __init__(self, name: _Optional[str] = ..., setup: _Optional[_Union[_solver_pb2.Problem, _Mapping]] = ..., panel: _Optional[_Union[Panel, _Mapping]] = ..., elements: _Optional[int] = ..., period_s: _Optional[float] = ..., pattern_s: _Optional[float] = ..., delay_s: _Optional[float] = ..., coherent: bool = ..., predict: bool = ..., seed: _Optional[int] = ..., effort: _Optional[_Union[_solver_pb2.Effort, str]] = ..., time_limit_s: _Optional[float] = ..., max_patterns: _Optional[int] = ..., record: bool = ..., by_power: bool = ..., codebook_shape: _Optional[_Iterable[int]] = ...) -> None: ...

class OpenLoopResponse(_message.Message):
    __slots__ = ["loop", "name", "next", "recording"]
    LOOP_FIELD_NUMBER: _ClassVar[int]
    NAME_FIELD_NUMBER: _ClassVar[int]
    NEXT_FIELD_NUMBER: _ClassVar[int]
    RECORDING_FIELD_NUMBER: _ClassVar[int]
    loop: str
    name: str
    next: Patterns
    recording: str
    def __init__(self, loop: _Optional[str] = ..., next: _Optional[_Union[Patterns, _Mapping]] = ..., name: _Optional[str] = ..., recording: _Optional[str] = ...) -> None: ...

class Panel(_message.Message):
    __slots__ = ["columns", "gap_m", "pitch_m", "row_gap_m", "row_pitch_m", "rows", "tiles"]
    COLUMNS_FIELD_NUMBER: _ClassVar[int]
    GAP_M_FIELD_NUMBER: _ClassVar[int]
    PITCH_M_FIELD_NUMBER: _ClassVar[int]
    ROWS_FIELD_NUMBER: _ClassVar[int]
    ROW_GAP_M_FIELD_NUMBER: _ClassVar[int]
    ROW_PITCH_M_FIELD_NUMBER: _ClassVar[int]
    TILES_FIELD_NUMBER: _ClassVar[int]
    columns: int
    gap_m: float
    pitch_m: float
    row_gap_m: float
    row_pitch_m: float
    rows: int
    tiles: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, rows: _Optional[int] = ..., columns: _Optional[int] = ..., pitch_m: _Optional[float] = ..., row_pitch_m: _Optional[float] = ..., tiles: _Optional[_Iterable[int]] = ..., gap_m: _Optional[float] = ..., row_gap_m: _Optional[float] = ...) -> None: ...

class Patterns(_message.Message):
    __slots__ = ["coefficients", "state_index", "step"]
    COEFFICIENTS_FIELD_NUMBER: _ClassVar[int]
    STATE_INDEX_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    coefficients: _solver_pb2.ComplexTensor
    state_index: _containers.RepeatedScalarFieldContainer[int]
    step: int
    def __init__(self, step: _Optional[int] = ..., state_index: _Optional[_Iterable[int]] = ..., coefficients: _Optional[_Union[_solver_pb2.ComplexTensor, _Mapping]] = ...) -> None: ...

class PowerReport(_message.Message):
    __slots__ = ["power_dbm", "time_s"]
    POWER_DBM_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    power_dbm: float
    time_s: float
    def __init__(self, power_dbm: _Optional[float] = ..., time_s: _Optional[float] = ...) -> None: ...

class Sounding(_message.Message):
    __slots__ = ["cross", "cross_noise_variance", "dl", "dl_noise_variance", "si", "si_noise_variance", "ul", "ul_noise_variance"]
    CROSS_FIELD_NUMBER: _ClassVar[int]
    CROSS_NOISE_VARIANCE_FIELD_NUMBER: _ClassVar[int]
    DL_FIELD_NUMBER: _ClassVar[int]
    DL_NOISE_VARIANCE_FIELD_NUMBER: _ClassVar[int]
    SI_FIELD_NUMBER: _ClassVar[int]
    SI_NOISE_VARIANCE_FIELD_NUMBER: _ClassVar[int]
    UL_FIELD_NUMBER: _ClassVar[int]
    UL_NOISE_VARIANCE_FIELD_NUMBER: _ClassVar[int]
    cross: _solver_pb2.ComplexTensor
    cross_noise_variance: _containers.RepeatedScalarFieldContainer[float]
    dl: _solver_pb2.ComplexTensor
    dl_noise_variance: _containers.RepeatedScalarFieldContainer[float]
    si: _solver_pb2.ComplexTensor
    si_noise_variance: float
    ul: _solver_pb2.ComplexTensor
    ul_noise_variance: _containers.RepeatedScalarFieldContainer[float]
    def __init__(self, dl: _Optional[_Union[_solver_pb2.ComplexTensor, _Mapping]] = ..., ul: _Optional[_Union[_solver_pb2.ComplexTensor, _Mapping]] = ..., cross: _Optional[_Union[_solver_pb2.ComplexTensor, _Mapping]] = ..., si: _Optional[_Union[_solver_pb2.ComplexTensor, _Mapping]] = ..., dl_noise_variance: _Optional[_Iterable[float]] = ..., ul_noise_variance: _Optional[_Iterable[float]] = ..., cross_noise_variance: _Optional[_Iterable[float]] = ..., si_noise_variance: _Optional[float] = ...) -> None: ...

class StepRequest(_message.Message):
    __slots__ = ["applied_s", "began_s", "loop", "max_patterns", "reports", "sounding", "step", "time_s"]
    APPLIED_S_FIELD_NUMBER: _ClassVar[int]
    BEGAN_S_FIELD_NUMBER: _ClassVar[int]
    LOOP_FIELD_NUMBER: _ClassVar[int]
    MAX_PATTERNS_FIELD_NUMBER: _ClassVar[int]
    REPORTS_FIELD_NUMBER: _ClassVar[int]
    SOUNDING_FIELD_NUMBER: _ClassVar[int]
    STEP_FIELD_NUMBER: _ClassVar[int]
    TIME_S_FIELD_NUMBER: _ClassVar[int]
    applied_s: float
    began_s: float
    loop: str
    max_patterns: int
    reports: _containers.RepeatedCompositeFieldContainer[PowerReport]
    sounding: Sounding
    step: int
    time_s: float
    def __init__(self, loop: _Optional[str] = ..., step: _Optional[int] = ..., time_s: _Optional[float] = ..., sounding: _Optional[_Union[Sounding, _Mapping]] = ..., began_s: _Optional[float] = ..., applied_s: _Optional[float] = ..., max_patterns: _Optional[int] = ..., reports: _Optional[_Iterable[_Union[PowerReport, _Mapping]]] = ...) -> None: ...

class StepResponse(_message.Message):
    __slots__ = ["following", "next", "solution", "warnings"]
    FOLLOWING_FIELD_NUMBER: _ClassVar[int]
    NEXT_FIELD_NUMBER: _ClassVar[int]
    SOLUTION_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    following: Following
    next: Patterns
    solution: _solver_pb2.Solution
    warnings: _containers.RepeatedCompositeFieldContainer[Notice]
    def __init__(self, solution: _Optional[_Union[_solver_pb2.Solution, _Mapping]] = ..., next: _Optional[_Union[Patterns, _Mapping]] = ..., warnings: _Optional[_Iterable[_Union[Notice, _Mapping]]] = ..., following: _Optional[_Union[Following, _Mapping]] = ...) -> None: ...

class FollowMode(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
    __slots__ = []
