/** The functions that a poll calls. All are `STABLE`, so they share one snapshot. */
import { definitionOf } from '../../postgres-definition.ts'
import { LOG_TABLE, POLL } from '../../postgres-names.ts'
import { MAX_ENTRIES_PER_TABLE, PREFIX, RESET } from '../../tables.ts'
import { AS_OWNER, ENTRY_IDS } from './log.ts'

export const COVERAGE = `${PREFIX}.${PREFIX}_coverage_v2`
const TABLE_STATES = `${PREFIX}.${PREFIX}_tables_v2`
const HISTORY = `${PREFIX}.${PREFIX}_history_v2`

/**
 * A version of a table's triggers, or NULL unless they are one of the two sets that are known to see every write.
 * Each trigger is spelt as its `tgtype` and `tgenabled`:
 * - `29A`: after each row of any write, in every session.
 * - `4O 8O 16O 29R`: after each insert, delete and update statement, and after each row in a replica's session.
 */
const CREATE_COVERAGE = `CREATE OR REPLACE FUNCTION ${COVERAGE}(relation oid, routine text) RETURNS text
LANGUAGE plpgsql STABLE AS $capture$
BEGIN
  RETURN (
    SELECT string_agg(concat(t.xmin, ' ', p.xmin), ' ' ORDER BY t.tgtype)
    FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
    WHERE t.tgrelid = relation AND p.proname = routine::name AND t.tgqual IS NULL AND t.tgattr = ''
      AND has_table_privilege(p.proowner, '${LOG_TABLE}'::regclass, 'INSERT')
    HAVING string_agg(concat(t.tgtype, t.tgenabled), ' ' ORDER BY t.tgtype) = ANY (CASE
      WHEN EXISTS (SELECT FROM pg_inherits WHERE inhrelid = relation) OR (SELECT relkind FROM pg_class WHERE oid = relation) <> 'r'
      THEN '{29A}' ELSE '{29A, 4O 8O 16O 29R}' END::text[]));
END
$capture$`

/**
 * For each `[schema, name, routine, isView]`, its status and version: see `TableState`. Both cover its `family`: a
 * table's partitions and children, or what a view reads.
 *
 * `TRUNCATE`, a rewrite and the refresh of a materialized view fire no row's trigger, but each replaces a row of
 * `pg_class`, whose `xmin` is therefore part of the version.
 */
const CREATE_TABLE_STATES = `CREATE OR REPLACE FUNCTION ${TABLE_STATES}(wanted json) RETURNS json
LANGUAGE plpgsql STABLE AS $capture$
BEGIN
  RETURN (
    WITH RECURSIVE named AS (
      SELECT place, item->>2 AS routine, (item->>3)::boolean AS is_declared, c.oid, c.relkind,
        c.relkind IN ('v', 'm') OR item->>2 IS NULL AS is_view
      FROM json_array_elements(wanted) WITH ORDINALITY AS w (item, place)
      LEFT JOIN pg_class c ON c.relname = (item->>1)::name AND c.relkind IN ('r', 'p', 'v', 'm', 'f')
        AND c.relnamespace = coalesce(
          (SELECT oid FROM pg_namespace WHERE nspname = (item->>0)::name),
          CASE WHEN item->>0 IS NULL THEN coalesce((
            SELECT own.relnamespace FROM pg_class own
            WHERE own.relname = (item->>1)::name AND own.relnamespace = to_regnamespace('public')), c.relnamespace) END)
    ), family AS (
      SELECT * FROM named
      UNION
      SELECT f.place, f.routine, f.is_declared, member, (SELECT relkind FROM pg_class WHERE oid = member), f.is_view
      FROM family f, LATERAL (
        SELECT inhrelid FROM pg_inherits WHERE inhparent = f.oid AND NOT f.is_view
        UNION ALL
        SELECT d.refobjid FROM pg_rewrite r JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
        WHERE r.ev_class = f.oid AND f.relkind = 'v' AND d.refclassid = 'pg_class'::regclass
      ) AS beneath (member)
    ), members AS MATERIALIZED (
      SELECT f.*, c.relowner,
        CASE WHEN NOT f.is_view THEN ${COVERAGE}(f.oid, f.routine) END AS triggers,
        concat_ws(' ', f.oid, c.xmin, c.relfilenode, (SELECT min(xmin::text) FROM pg_rewrite WHERE ev_class = f.oid),
          ${definitionOf('f.oid')},
          CASE WHEN c.relpersistence = 'u' THEN extract(epoch FROM pg_postmaster_start_time()) END) AS version
      FROM family f LEFT JOIN LATERAL (SELECT xmin, * FROM pg_class WHERE oid = f.oid LIMIT 1) c ON true
    )
    SELECT coalesce(json_agg(json_build_array(status, version) ORDER BY place), '[]') FROM (
      SELECT place, CASE
          WHEN bool_or(oid IS NULL) THEN 'absent'
          WHEN bool_or(relkind = 'f') THEN 'foreign'
          WHEN bool_or(is_view) THEN CASE WHEN bool_and(is_declared) THEN 'view' ELSE 'undeclared-view' END
          WHEN bool_or(relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = m.oid)) THEN 'inherited'
          WHEN bool_or(triggers IS NULL AND NOT pg_has_role(relowner, 'USAGE')) THEN 'not-owned'
          WHEN bool_or(triggers IS NULL) THEN 'no-triggers'
          WHEN bool_or((SELECT count(*) > 0 FROM pg_trigger WHERE tgrelid = m.oid AND tgtype & 3 = 3)) THEN 'rewritten'
          ELSE 'logged' END AS status,
        left(md5(string_agg(concat(version, triggers), ' ' ORDER BY oid)), 12) AS version
      FROM members m GROUP BY place
    ) AS judged);
END
$capture$`

/**
 * A digest of the newest entries that a snapshot sees. It stays the same through a restart, and changes if a restore,
 * a failover or a crash has lost them or given their transaction ids to others. An empty log would look the same after
 * losing entries, so its digest is of the number of entries ever made.
 */
const CREATE_HISTORY = `CREATE OR REPLACE FUNCTION ${HISTORY}(seen pg_snapshot) RETURNS text
LANGUAGE plpgsql STABLE AS $capture$
BEGIN
  RETURN (
    SELECT md5(concat_ws(' ', (SELECT oid FROM pg_database WHERE datname = current_database()),
      pg_relation_filenode('${LOG_TABLE}'),
      coalesce(string_agg(concat(txid, ' ', extract(epoch FROM began)), ' '), (SELECT last_value::text FROM ${ENTRY_IDS}))))
    FROM (
      SELECT txid, began FROM ${LOG_TABLE} WHERE txid < pg_snapshot_xmax(seen) AND pg_visible_in_snapshot(txid, seen)
      ORDER BY txid DESC LIMIT 100
    ) AS newest);
END
$capture$`

/**
 * Transactions commit in another order than they write in, so a position is a snapshot: the unread entries are those
 * of transactions that it could not see. Values are shown only to a role that may read the log, or every row of
 * their table. The planner overrates these queries, and would spend far longer compiling them than running them.
 */
const CREATE_POLL = `CREATE OR REPLACE FUNCTION ${POLL}(given text, wanted json, asked_at timestamptz) RETURNS SETOF text
LANGUAGE plpgsql STABLE ${AS_OWNER} SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off AS $capture$
DECLARE
  seeing pg_snapshot := pg_current_snapshot();
  seen pg_snapshot := coalesce(nullif(split_part(given, ' ', 3), '')::pg_snapshot, seeing);
  entries text[];
  has_gap boolean;
  is_continuous boolean;
BEGIN
  WITH unread AS (
    SELECT *, sum(array_length(changed, 1)) OVER (PARTITION BY tag) <= ${MAX_ENTRIES_PER_TABLE} AND changed IS NOT NULL AND (
        has_table_privilege(session_user, '${LOG_TABLE}', 'SELECT') OR
        has_table_privilege(session_user, relation, 'SELECT') AND NOT (SELECT relrowsecurity FROM pg_class WHERE oid = relation)
      ) AS is_shown
    FROM ${LOG_TABLE}
    WHERE txid >= pg_snapshot_xmax(seen) AND txid < pg_snapshot_xmax(seeing)
      OR txid = ANY (ARRAY(SELECT pg_snapshot_xip(seen)))
  )
  SELECT array_agg(json_build_array(tag, operation, changed)::text) FILTER (WHERE is_shown)
      || array_agg(DISTINCT json_build_array(tag)::text) FILTER (WHERE is_shown IS NOT TRUE AND tag <> '${RESET}'),
    bool_or(EXISTS (
      SELECT FROM unnest(deleted) AS lost WHERE lost < pg_snapshot_xmax(seeing) AND NOT pg_visible_in_snapshot(lost, seen)))
  INTO entries, has_gap FROM unread;

  is_continuous := has_gap IS NOT TRUE AND pg_snapshot_xmax(seen) <= pg_snapshot_xmax(seeing)
    AND split_part(given, ' ', 2) = ${HISTORY}(seen);
  RETURN NEXT json_build_object(
    'tables', ${TABLE_STATES}(wanted),
    'position', CASE WHEN is_continuous AND has_gap IS NULL THEN given ELSE concat('v2 ', ${HISTORY}(seeing), ' ', seeing) END,
    'isContinuous', is_continuous);
  RETURN QUERY SELECT unnest(entries);
END
$capture$`

export const CREATE_POLL_STATEMENTS = [
  CREATE_COVERAGE,
  CREATE_TABLE_STATES,
  CREATE_HISTORY,
  CREATE_POLL,
  `GRANT EXECUTE ON FUNCTION ${POLL} TO PUBLIC`,
]
