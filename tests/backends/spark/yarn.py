"""Hadoop's mini clusters of HDFS and YARN, on loopback, in a JVM that is driven through py4j."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

from py4j.java_gateway import GatewayParameters, JavaGateway

from tests.backends.spark.servers import (
    LOOPBACK,
    QUICK_JVM,
    SPARK_HOME,
    clean_environment,
    free_port,
    running,
    wait_for,
)

PACKAGES = (
    "org.apache.hadoop:hadoop-client-minicluster:3.4.2",
    "junit:junit:4.13.2",
    "javax.xml.bind:jaxb-api:2.3.1",
    "org.bouncycastle:bcpkix-jdk18on:1.78.1",
    "org.mockito:mockito-core:4.11.0",
)
_OWN_JARS = (
    "org.apache.hadoop_hadoop-client-minicluster-3.4.2",
    "junit_",
    "javax.",
    "org.bouncycastle_",
    "org.mockito_",
    "net.bytebuddy_",
    "org.objenesis_",
)
_SETTINGS = {
    "yarn.resourcemanager.hostname": LOOPBACK,
    "yarn.resourcemanager.bind-host": LOOPBACK,
    "yarn.nodemanager.hostname": LOOPBACK,
    "yarn.nodemanager.bind-host": LOOPBACK,
    "yarn.minicluster.yarn.nodemanager.resource.memory-mb": "8192",
    "yarn.scheduler.minimum-allocation-mb": "256",
    "yarn.scheduler.capacity.maximum-am-resource-percent": "1",
    "yarn.scheduler.capacity.root.queues": "default",
    "yarn.scheduler.capacity.root.default.capacity": "100",
    "yarn.nodemanager.disk-health-checker.enable": "false",
    "yarn.nodemanager.vmem-check-enabled": "false",
    "yarn.nodemanager.pmem-check-enabled": "false",
    "yarn.nodemanager.env-whitelist": "PATH,JAVA_HOME,SPARK_LOCAL_IP",
    "dfs.replication": "1",
}


@contextmanager
def yarn_with_hdfs(folder):
    """Gives HADOOP_CONF_DIR, and a function that copies from a Path to HDFS, or back."""
    fetched = [
        jar
        for cache in Path.home().glob(".ivy2*/jars")
        for jar in cache.iterdir()
        if jar.name.startswith(_OWN_JARS)
    ]
    classes, port = os.pathsep.join(map(str, [*fetched, SPARK_HOME / "jars/*"])), free_port()
    command = ["java", *QUICK_JVM.split(), "-Xmx1g", "--add-opens=java.base/java.lang=ALL-UNNAMED"]
    command += [
        f"-Dtest.build.data={folder}",
        f"-Djava.io.tmpdir={folder}",
        "-cp",
        classes,
        "py4j.GatewayServer",
        port,
    ]
    with running(command, folder / "hadoop.log", clean_environment(JAVA_HOME=_java_home())) as process:
        wait_for(lambda: (folder / "hadoop.out").read_text(), process)
        gateway = JavaGateway(gateway_parameters=GatewayParameters(port=port))
        hadoop = gateway.jvm.org.apache.hadoop
        settings = hadoop.yarn.conf.YarnConfiguration()
        for key, value in _SETTINGS.items():
            settings.set(key, value)
        hdfs = (
            getattr(hadoop.hdfs, "MiniDFSCluster$Builder")(settings).numDataNodes(1).build().getFileSystem()
        )
        yarn = hadoop.yarn.server.MiniYARNCluster("test", 1, 1, 1)
        yarn.init(settings)
        yarn.start()
        yarn.getConfig().unset("net.topology.node.switch.mapping.impl")  # a class of the tests' jar alone
        (conf := folder / "conf").mkdir()
        writer = gateway.jvm.java.io.FileWriter(str(conf / "core-site.xml"))
        yarn.getConfig().writeXml(writer)
        writer.close()
        (conf / "yarn-site.xml").write_bytes((conf / "core-site.xml").read_bytes())

        def copy(source, target):
            paths = (hadoop.fs.Path(str(path)) for path in (source, target))
            (hdfs.copyFromLocalFile if isinstance(source, Path) else hdfs.copyToLocalFile)(*paths)

        try:
            yield conf, copy
        finally:
            gateway.close()


def _java_home():
    return os.environ.get("JAVA_HOME") or Path(shutil.which("java")).resolve().parents[1]
