"""How much do shortcuts help? A simulated sweep and its report: python examples/sweep.py"""

from disco_mn import Experiment, run_experiment, write_report

experiment = Experiment(
    name="shortcuts",
    topologies=["gnm:64"],
    protocols=["disco", "path-vector"],
    parameters={"backend": "simulate", "pairs": 200, "shortcut": ["none", "no-path-knowledge"]},
    seeds=[1, 2],
)
for result in run_experiment(experiment, "results/shortcuts"):
    stretch = result["summary"]["later"]["mean"]
    print(result["protocol"], result["settings"].get("shortcut", ""), f"{stretch:.3f}")
print(write_report("results/shortcuts"))
