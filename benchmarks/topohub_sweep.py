"""Route Disco, simulated, on every Zoo and SNDlib network in TopoHub."""

from common import finish, target

from disco_mn import measure_stretch
from disco_mn.topology.readers.topohub import TOPOHUB_GROUPS, topohub_names


def main():
    names = [f"{group}:{name}" for group in TOPOHUB_GROUPS for name in topohub_names(group)]
    summaries = [measure_stretch(name, backend="simulate", pairs=200)["summary"] for name in names]
    target(
        f"least delivery on {len(names)} networks", min(s["delivered"] for s in summaries), least=1
    )
    target("worst first stretch", max(s["first"]["max"] for s in summaries), most=7)
    target("worst later stretch", max(s["later"]["max"] for s in summaries), most=3)
    finish()


if __name__ == "__main__":
    main()
