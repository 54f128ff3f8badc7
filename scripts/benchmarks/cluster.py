"""Runs on a standalone cluster of two one-core executors, which have no folder in common but storage.

Storage is Hadoop's viewfs, which has no latency, or S3 by moto. Kernels are cached, but for the rows `cold`.
"""

import argparse
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from benchmarks import peer_scripts
from benchmarks.contestants import fastest_run
from benchmarks.inputs import HOME, prepared
from benchmarks.measuring import Measured, measure, print_table

from fluidspark.core.jit import cache_folder
from tests.backends.spark import servers

PREGEL = "--max-task-edges 0"
FLUIDC = f"{PREGEL} -k 1000"
BUDGET = "--max-task-edges 200000"
PARTS = ("fluidc", "budget", "peers", "default", "latency", "cold")

_runs = itertools.count()


@dataclass
class Site:
    cluster: servers.Cluster
    work: Path
    data: Path

    def settings(self, **more: object) -> dict[str, object]:
        return {
            "spark.master": self.cluster.url,
            "spark.driver.host": servers.LOOPBACK,
            "spark.ui.enabled": "false",
            "spark.executor.memory": "2g",
            "spark.scheduler.minRegisteredResourcesRatio": 1,
            "spark.cores.max": 2,
            "spark.pyspark.python": sys.executable,
            "spark.executorEnv.FLUIDSPARK_CACHE_DIR": cache_folder(),
            "spark.hadoop.fs.viewfs.mounttable.lab.link./in": self.data.absolute().as_uri(),
            "spark.hadoop.fs.viewfs.mounttable.lab.link./out": (self.work / "out").as_uri(),
            **more,
        }

    def run(self, title: str, command: list[str], limit: float = 3600) -> Measured:
        servers.wait_for(lambda: self.cluster.state()["coresused"] == 0)
        run = measure(command, limit)
        print(f"{title}: {run.failure or f'{run.seconds:.1f} s'}; {run.stolen:.0%} stolen", file=sys.stderr)
        return run

    def ours(
        self, title: str, graph: str, options: str, root: Path = servers.ROOT, at: str = "", **more: object
    ) -> list:
        """A row of the table. `at` is a bucket that has the graph."""
        prepared(graph, self.data)
        name = f"run-{next(_runs)}"
        edges, out = (
            (f"{at}/edges", f"{at}/{name}")
            if at
            else (f"viewfs://lab/in/{graph}/edges", f"viewfs://lab/out/{name}")
        )
        settings = self.settings(**{"spark.executorEnv.PYTHONPATH": root} | more)
        command = [
            "env",
            "-C",
            str(root),
            f"PYTHONPATH={root}",
            f"PYSPARK_PYTHON={settings['spark.pyspark.python']}",
        ]
        command += [
            sys.executable,
            "-m",
            "fluidspark",
            "detect",
            edges,
            "-o",
            out,
            "--json",
            *options.split(),
        ]
        run = self.run(title, [*command, *(f"--conf={key}={value}" for key, value in settings.items())])
        phases = ""
        if (self.work / "out" / name / "timings").exists():
            timings = pd.read_parquet(self.work / "out" / name / "timings").query("superstep.isna()")
            phases = ", ".join(f"{row.phase} {row.seconds:.1f}" for row in timings.itertuples())
        shutil.rmtree(self.work / "out" / name, ignore_errors=True)
        about = f"modularity {run.told.get('modularity', 0):.4f}; {phases}"
        return [
            title,
            run.failure or f"{run.seconds:.1f}",
            *map(run.told.get, ("supersteps", "steps")),
            about,
        ]

    def peer(self, name: str, limit: float) -> list:
        settings = self.settings(**{"spark.executor.memory": "8g", "spark.driver.memory": "2g"})
        command = [
            sys.executable,
            peer_scripts.__file__,
            name,
            "viewfs://lab/in/p10/edges",
            f"viewfs://lab/out/{name}",
            "0",
        ]
        run = self.run(name, [*command, *(f"{key}={value}" for key, value in settings.items())], limit)
        return [f"P10: {name}", run.failure or f"{run.seconds:.1f}", peer_scripts.ROUNDS, "", ""]


def beside_checkout(site: Site, title: str, graph: str, options: str, other: Path | None) -> list[list]:
    rows = [site.ours(title, graph, options)]
    if other:
        rows.append(site.ours(f"{title}, the other checkout", graph, options, other.absolute()))
    return rows


def beside_workstation(site: Site, graph: str) -> list[list]:
    """The default method: on the local engine, and on the cluster by each route."""
    folder = prepared(graph, site.data)
    local = fastest_run("local-multifluid", folder, 0, 0, site.work / "local")
    return [
        [f"{graph}: the default, local engine", f"{local.run.seconds:.1f}", len(local.supersteps), "", ""],
        site.ours(f"{graph}: the default, task route", graph, ""),
        site.ours(f"{graph}: the default, Pregel route", graph, PREGEL),
    ]


def with_latency(site: Site, delay: float) -> list:
    with servers.s3_server(site.work, delay) as endpoint:
        client = servers.s3_client(endpoint)
        client.create_bucket(Bucket="lake")
        for file in (prepared("p10", site.data) / "edges").glob("*.parquet"):
            client.put_object(Bucket="lake", Key=f"edges/{file.name}", Body=file.read_bytes())
        before, settings = len(servers.s3_requests(site.work)), servers.s3_settings(endpoint)
        settings["spark.jars.packages"] = servers.HADOOP_AWS
        row = site.ours(
            f"P10: FluidC on S3, {delay * 1000:g} ms added", "p10", FLUIDC, at="s3a://lake", **settings
        )
        return [*row[:-1], f"{len(servers.s3_requests(site.work)) - before} requests"]


def cold_and_warm(site: Site) -> list[list]:
    """The executors have a packed environment. Their cache is empty, and then it is the driver's."""
    archive, unpacked = site.work / "environment.tar.gz", site.work / "environment"
    subprocess.run([servers.ROOT / "scripts/pack", "--level=0", archive], check=True, stdout=sys.stderr)
    shutil.unpack_archive(archive, unpacked)
    rows = []
    for graph, options in (("p10", FLUIDC), ("com-dblp", "")):
        for title, cache in (("cold", site.work / f"empty-{graph}"), ("warm", cache_folder())):
            settings = {"spark.pyspark.python": unpacked / "bin/python", "spark.executorEnv.PYTHONPATH": ""}
            settings["spark.executorEnv.FLUIDSPARK_CACHE_DIR"] = cache
            rows.append(
                site.ours(f"{graph}: {options or 'the default'}, {title}", graph, options, **settings)
            )
        rows[-2][-1] += f"; {len(list(site.work.glob(f'empty-{graph}/*')))} kernels compiled"
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of: {', '.join(PARTS)}")
    parser.add_argument("--beside", type=Path, help="another checkout, which runs `fluidc` and `budget` too")
    parser.add_argument("--limit", type=float, default=450, help="seconds for a peer (default: 450)")
    parser.add_argument("--data", type=Path, default=HOME, help="keeps the graphs (default: %(default)s)")
    arguments = parser.parse_args()
    parts, rows = arguments.parts or PARTS, []
    if set(parts) - set(PARTS):
        parser.error(f"choose parts from {', '.join(PARTS)}")
    os.environ.update(servers.clean_environment())
    with (
        tempfile.TemporaryDirectory() as work,
        servers.standalone_cluster(Path(work), "9g", protected=False) as cluster,
    ):
        site = Site(cluster, Path(work), arguments.data)
        (site.work / "out").mkdir()
        if "fluidc" in parts:
            rows += beside_checkout(site, "P10: FluidC", "p10", FLUIDC, arguments.beside)
        if "budget" in parts:
            rows += beside_checkout(site, f"com-dblp: {BUDGET}", "com-dblp", BUDGET, arguments.beside)
        if "peers" in parts:
            rows += [
                site.peer(name, arguments.limit) for name in ("graphframes-lpa-graphx", "graphframes-lpa")
            ]
        if "default" in parts:
            for graph in ("p10", "com-dblp"):
                rows += beside_workstation(site, graph)
            rows.append(site.ours("com-dblp: cdlp", "com-dblp", f"{PREGEL} -a cdlp --max-supersteps 30"))
        if "latency" in parts:
            rows += [with_latency(site, delay) for delay in (0, 0.03)]
        if "cold" in parts:
            rows += cold_and_warm(site)
    print_table(["", "whole, s", "supersteps", "jobs", "of which"], rows)


if __name__ == "__main__":
    main()
