"""--output-table. All that can go wrong is tried before the run: the name, the rights, the format and the ids."""

import re
import uuid
from urllib.parse import unquote

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from fluidspark.backends.spark.compat import try_cast
from fluidspark.backends.spark.errors import translated
from fluidspark.backends.spark.session import is_connect, setting
from fluidspark.backends.spark.storage import session_store
from fluidspark.errors import FluidsparkError, InputError
from fluidspark.storage.store import join

_WRITTEN_BY = (
    "fluidspark.output"  # a table's property, or a Delta commit's note: the table is ours to replace
)
_PART = r"(?:[\w-]+|`(?:[^`]|``)+`)"
_SESSION_CATALOG = "spark_catalog"
_LOST_IN_TEXT = r"[\x00-\x1f]|\A(\\N|\s.*|.*\s|)\z"
_HOLDS_COUNTS = re.compile(r"\w*int|double|float|decimal.*|string")
_HOLDS_SHARES = re.compile(r"double|float|string")


class CatalogTable:
    def __init__(self, target: str, session: SparkSession) -> None:
        found = re.fullmatch(rf"(?:table:)?(?:(\w+):)?({_PART}(?:\.{_PART})*)", target)
        if found is None:
            raise InputError(f"--output-table cannot be {target!r}: expected db.name or FORMAT:db.name")
        self._target, self._session, self._format = target, session, found[1]
        parts = re.findall(_PART, found[2])
        self._parts = [part[1:-1].replace("``", "`") if part.startswith("`") else part for part in parts]
        self._name = _quoted(*self._parts)

    def check(self, session_ends: bool) -> None:
        """Refuse a table that cannot be made, would not outlive a session that ends, or is someone else's."""
        session = self._session
        in_memory = setting(session, "spark.sql.catalogImplementation") in ("", "in-memory")
        if session_ends and in_memory and self._is_sparks_own and not is_connect(session):
            raise InputError(
                f"the session's catalog is in memory, so {self._target} would vanish with this job: add "
                "--conf spark.sql.catalogImplementation=hive, or name a table of a lasting catalog"
            )
        if not session.catalog.tableExists(self._name):
            self._check_location()
            self._try_creating()
        elif session.catalog.getTable(self._name).tableType in ("VIEW", "TEMPORARY"):
            raise InputError(f"{self._target} is a view: choose another --output-table")
        else:
            self._claim()

    def check_fit(self, ids: DataFrame, columns: list[str]) -> None:
        """Refuse a table whose columns are not among these, or that would change one of the `ids`."""
        if not self._session.catalog.tableExists(self._name):
            details, kinds = {"Provider": self._new_format or ""}, dict(ids.dtypes)
        else:
            details, kinds = self._details(), dict(self._session.table(self._name).dtypes)
            keys = [key for key in ("snapshot", "id", "community") if key in columns]
            for column in dict.fromkeys([*kinds, *keys]):
                holds = _HOLDS_SHARES if column in ("confidence", "participation") else _HOLDS_COUNTS
                fits = column in kinds and (column in ("id", "key") or holds.fullmatch(kinds[column]))
                if column not in columns or not fits:
                    raise self._misfit(column)
        self._check_values(ids, kinds)
        provider, serde = details.get("Provider", "").lower(), details.get("Serde Library", "LazySimple")
        as_text = provider == "csv" or (provider == "hive" and re.search("LazySimple|CSV", serde))
        if (
            as_text
            and ids.dtypes[0][1] == "string"
            and (lost := ids.where(F.col("id").rlike(_LOST_IN_TEXT)).head())
        ):
            raise InputError(
                f"{self._target} is stored as text, which cannot hold the id {lost[0][:60]!r}: "
                "drop the table, or use one in Parquet"
            )

    def replace_rows(self, frame: DataFrame) -> None:
        """In one transaction, where the format has them."""
        session = self._session
        if not session.catalog.tableExists(self._name):
            self._create(frame, self._name)
            return
        self._claim()
        kinds = dict(session.table(self._name).dtypes)
        if missing := kinds.keys() - set(frame.columns):
            raise self._misfit(min(missing))
        self._check_values(frame, kinds)
        frame = frame.select([F.col(name).cast(kind).alias(name) for name, kind in kinds.items()])
        options = {"partitionOverwriteMode": "static"} | (
            {"userMetadata": _WRITTEN_BY} if self._is_delta else {}
        )
        try:
            frame.writeTo(self._name).options(**options).overwrite(F.lit(True))
        except AnalysisException as error:
            if "v1 table" not in str(error).lower():
                raise
            self._drop_partitions()
            frame.write.insertInto(self._name, overwrite=True)

    @property
    def _catalog(self) -> str:
        first = self._parts[0]
        named = len(self._parts) > 1 and (
            first == _SESSION_CATALOG or setting(self._session, f"spark.sql.catalog.{first}")
        )
        return first if named or len(self._parts) > 2 else self._session.catalog.currentCatalog()

    @property
    def _is_sparks_own(self) -> bool:
        """Whether the table's entry is kept by Spark's built-in catalog. Delta's only passes it on."""
        extension = setting(self._session, f"spark.sql.catalog.{_SESSION_CATALOG}")
        passes_on = extension in ("", "builtin") or "DeltaCatalog" in extension
        return self._catalog == _SESSION_CATALOG and passes_on and "/" not in self._parts[-1]

    @property
    def _new_format(self) -> str | None:
        """With none, Spark 3 would make a Hive table in text."""
        default = setting(self._session, "spark.sql.sources.default") or "parquet"
        return self._format or (default if self._is_sparks_own else None)

    @property
    def _is_delta(self) -> bool:
        return self._details().get("Provider", "").lower() == "delta"

    def _details(self) -> dict[str, str]:
        return {
            row[0]: row[1] for row in self._session.sql(f"DESCRIBE TABLE EXTENDED {self._name}").collect()
        }

    def _create(self, frame: DataFrame, name: str) -> None:
        writer = frame.writeTo(name).tableProperty(_WRITTEN_BY, "true")
        (writer.using(provider) if (provider := self._new_format) else writer).create()

    def _try_creating(self) -> None:
        """Under another name, so that a run that fails leaves no empty table."""
        if "/" in self._parts[-1]:  # a path, as in delta.`/lake/out`
            return
        trial = _quoted(*self._parts[:-1], f"{self._parts[-1]}_trial_{uuid.uuid4().hex[:8]}")
        try:
            with translated():
                self._create(self._session.range(0, 0, 1, 1).selectExpr("id", "id AS community"), trial)
        except FluidsparkError as error:
            raise InputError(f"cannot create the table {self._target}: {error}") from None
        self._session.sql(f"DROP TABLE {trial} PURGE").collect()

    def _check_location(self) -> None:
        session = self._session
        database = _quoted(*self._parts[:-1] or [session.catalog.currentDatabase()])
        if not self._is_sparks_own or not session.catalog.databaseExists(database):
            return
        folder = join(unquote(session.catalog.getDatabase(database).locationUri), self._parts[-1].lower())
        try:
            in_the_way = session_store(folder, session).list(folder)
        except (InputError, OSError):  # a Connect client may not reach it
            return
        if in_the_way:
            raise InputError(
                f"the catalog has no table {self._target}, but its folder {folder} holds files, perhaps of a "
                "catalog in memory: remove the folder, or choose another --output-table"
            )

    def _claim(self) -> None:
        """Mark an empty table as ours. Delta 4.1 cannot always set a property, so there each commit has the mark."""
        session, name = self._session, self._name
        if any(row["key"] == _WRITTEN_BY for row in session.sql(f"SHOW TBLPROPERTIES {name}").collect()):
            return
        delta = self._is_delta
        if (
            delta
            and session.sql(f"DESCRIBE HISTORY {name}").where(F.col("userMetadata") == _WRITTEN_BY).head()
        ):
            return
        if not session.table(name).isEmpty():
            raise InputError(
                f"{self._target} holds rows that fluidspark did not write: choose another --output-table"
            )
        if not delta:
            session.sql(f"ALTER TABLE {name} SET TBLPROPERTIES ('{_WRITTEN_BY}' = 'true')").collect()

    def _check_values(self, frame: DataFrame, kinds: dict[str, str]) -> None:
        """Spark would round a large id to a double, or read '007' as 7, with no word."""
        for name, own in frame.dtypes:
            if (kind := kinds.get(name, own)) == own or (own, kind) in (
                ("int", "bigint"),
                ("bigint", "string"),
            ):
                continue
            stored = frame.select(F.col(name).alias("given"), try_cast(name, kind).alias("stored"))
            try:
                changed = stored.where(_differs(own)).head()
            except AnalysisException:
                raise self._misfit(name) from None
            if changed:
                raise self._misfit(name, f", of type {kind}, which cannot hold {str(changed[0])[:60]!r}")

    def _misfit(self, column: str, detail: str = "") -> InputError:
        return InputError(
            f"{self._target} does not fit the partition in its column {column!r}{detail}: drop the table"
        )

    def _drop_partitions(self) -> None:
        """Under partitionOverwriteMode=dynamic, and in Hive, an overwrite would keep the others."""
        session, name = self._session, self._name
        if any(column.isPartition for column in session.catalog.listColumns(name)):
            firsts = {row[0].partition("/")[0] for row in session.sql(f"SHOW PARTITIONS {name}").collect()}
            if firsts:
                session.sql(
                    f"ALTER TABLE {name} DROP IF EXISTS {', '.join(map(_partition, sorted(firsts)))}"
                ).collect()


def _differs(kind: str) -> Column:
    return ~try_cast("stored", kind).eqNullSafe(F.col("given"))


def _quoted(*parts: str) -> str:
    return ".".join(f"`{part.replace('`', '``')}`" for part in parts)


def _partition(folder: str) -> str:
    key, _, value = map(unquote, folder.partition("="))
    return f"PARTITION ({_quoted(key)} = '{''.join(map(_escaped, value))}')"


def _escaped(character: str) -> str:
    return f"\\u{ord(character):04x}" if character in "'\\$" else character
