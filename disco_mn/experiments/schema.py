"""What a stored result must hold: all that is read back from it. Other fields pass unchecked."""

from typing import Annotated, Any, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

Positive = Annotated[float, Meta(gt=0)]


class _Spread(Struct):
    mean: float | None
    max: float | None


class _Topology(Struct):
    name: str
    nodes: Annotated[int, Meta(gt=0)]
    links: int
    digest: str = ""


class _Links(Struct):
    delay_and_loss_by: str | None
    overrides: dict[str, float]


class _Environment(Struct, rename={"version": "disco-mn"}):
    started: str
    kernel: str
    version: str


class _Experiment(Struct):
    name: str
    label: str
    parameters: dict[str, Any]


class _Fidelity(Struct):
    warnings: list[str]


class _Audit(Struct):
    failures: list[str]
    sent: int | UnsetType = UNSET
    received: int | UnsetType = UNSET


class _Result(Struct, tag_field="kind", tag=str.lower, kw_only=True):
    backend: Literal["emulate", "simulate", "static"]
    protocol: str
    datapath: str | None
    servers: list[str]
    seed: int
    metric: str
    settings: dict[str, Any]
    topology: _Topology
    links: _Links
    environment: _Environment
    parameters: dict[str, Any] = {}
    experiment: _Experiment | UnsetType = UNSET
    fidelity: _Fidelity | None = None
    audit: _Audit | None = None
    offloads: list[str] = []
    kernels: list[str] = []
    daemon_notices: list[str] = []
    detection_seconds: float | None = None


class _Pair(Struct):
    src: str
    dst: str
    first: list[str]
    later: list[str]
    first_stretch: float | None
    later_stretch: float | None


class _Node(Struct):
    id: str
    label: str | None
    position: tuple[float, float] | None
    landmark: bool
    vicinity: list[str]


class _Map(Struct):
    geographic: bool
    nodes: list[_Node]
    links: list[tuple[str, str, float]]


class _Histograms(Struct):
    state: list[tuple[float, int]]
    congestion: list[tuple[float, int]]


class _StretchSummary(Struct):
    delivered: float
    first: _Spread
    later: _Spread
    state: _Spread
    congestion: _Spread
    fallbacks: int
    control_state: _Spread | UnsetType = UNSET


class Stretch(_Result, kw_only=True):
    pairs: list[_Pair]
    histograms: _Histograms
    summary: _StretchSummary
    routers: list[dict[str, Any]] = []
    map: _Map | UnsetType = UNSET


class _Flow(Struct):
    src: str
    dst: str


class _MeasuredFlow(_Flow):
    timeline: list[float]


class _Load(Struct):
    mbit_s: float
    utilisation: float | None


class _ThroughputSummary(Struct):
    mbit_s: float
    loss: float
    packet_loss: float | UnsetType | None = UNSET
    delivered: float | UnsetType = UNSET
    busiest: _Load | UnsetType = UNSET


class Throughput(_Result, kw_only=True):
    workload: str
    seconds: Positive
    sample_seconds: Positive
    offered_mbit_s: float | None
    interval: float | None
    flows: Annotated[list[_MeasuredFlow], Meta(min_length=1)]
    link_load: list[_Load]
    summary: _ThroughputSummary


class _Fault(Struct):
    at: float
    action: str
    targets: list[str]
    outage_seconds: float | None
    converged_seconds: float | None
    lost: int
    control_frames: int | None


class Faults(_Result, kw_only=True):
    interval: float
    flows: list[_Flow]
    faults: Annotated[list[_Fault], Meta(min_length=1)]
    summary: dict[str, Any]


class _Moving(Struct):
    delivered: float | None
    stretch: _Spread
    link_bytes_s: float
    control_bytes_s: float | None


class _Second(_Moving):
    second: int
    connected: int
    longest_outage: float | None


class _MobilitySummary(_Moving):
    outages: int | None
    outage_seconds: _Spread
    state: _Spread
    processor: float | None
    megabytes: float | None


class Mobility(_Result, kw_only=True):
    timeline: Annotated[list[_Second], Meta(min_length=1)]
    summary: _MobilitySummary


class _MembershipSummary(Struct):
    delivered: float
    first: _Spread
    state: _Spread
    host_join: _Spread
    host_leave: _Spread
    link_failure: _Spread
    link_return: _Spread
    router_failure: _Spread
    router_join: _Spread


class Membership(_Result, kw_only=True):
    hosts: int
    changes: list[dict[str, Any]]
    summary: _MembershipSummary


class _Lookups(Struct):
    hit_rate: float
    microseconds: float


class _StoreSummary(Struct):
    trees: int
    saving: float
    best_saving: float
    trees_needed: int
    bytes: int


class Store(_Result, kw_only=True):
    savings: Annotated[list[float], Meta(min_length=1)]
    lookups: list[_Lookups]
    summary: _StoreSummary


AnyResult = Stretch | Throughput | Faults | Mobility | Membership | Store
