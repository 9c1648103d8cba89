/**
 * Capture on PostgreSQL 13 and later. It lives in a schema of its own, where Prisma Migrate does not look.
 *
 * Transactions commit in another order than they write in, so a cursor is a snapshot: the unread entries are those
 * of transactions that it could not see. The log is a ring, which needs no trimming. Each entry notes the
 * transaction of the one it overwrote, and if that was unread too, the reader knows that it has missed something.
 */
import { POSTGRES_POLL } from '../log/log-reader.ts'
import {
  type CapturedTable,
  type Column,
  LOG,
  MAX_ENTRIES_PER_TABLE,
  PREFIX,
  RESET,
  TAG_LENGTH,
} from '../tables.ts'
import { identifier, LOG_SIZE, literal, MAX_TEXT_BYTES, UNKNOWN_VALUE } from './sql.ts'

/** After this many rows of a table, one entry stands for all that the transaction does to it. */
const MAX_ROWS_PER_TRANSACTION = 600

const LOG_TABLE = `${PREFIX}.${LOG}`
const SLOTS = `${PREFIX}.${PREFIX}_slots`
const APPEND_WIDE = `${PREFIX}.${PREFIX}_append_wide`
const TRIGGER = `${PREFIX}_capture`
/** They run with their owner's rights, so that a writer needs none on the log. */
const AS_OWNER = 'SECURITY DEFINER SET search_path = pg_catalog, pg_temp'

const append = (tag: string, relation: string, change: string): string =>
  `INSERT INTO ${LOG_TABLE} AS old_entry (slot, tag, relation, change)
      VALUES (nextval('${SLOTS}') % ${LOG_SIZE}, ${tag}, ${relation}, ${change})
      ON CONFLICT (slot) DO UPDATE SET tag = excluded.tag, relation = excluded.relation, change = excluded.change,
        txid = excluded.txid, overwrote = old_entry.txid;`

/**
 * A slot cannot be had while a long transaction holds it, or if it is newer than this transaction's snapshot.
 * The entry then goes outside the ring, to a negative slot, where the next such entry clears it away. Only a lock
 * on the whole log, as REINDEX and VACUUM take, can delay that. It is waited for, or the write would go unlogged.
 */
const WIDE_ENTRY = `CREATE OR REPLACE FUNCTION ${APPEND_WIDE}(table_tag text) RETURNS void
LANGUAGE plpgsql SET lock_timeout = '10ms' AS $capture$
BEGIN
  ${append('table_tag', 'NULL', 'NULL')}
EXCEPTION WHEN OTHERS THEN
  SET LOCAL lock_timeout = 0;
  INSERT INTO ${LOG_TABLE} (slot, tag) VALUES (-nextval('${SLOTS}'), table_tag);
  SET LOCAL lock_timeout = '10ms';
  BEGIN
    DELETE FROM ${LOG_TABLE} WHERE slot < 0 AND slot > ${LOG_SIZE} - currval('${SLOTS}');
  EXCEPTION WHEN OTHERS THEN NULL;
  END;
END
$capture$`

const ON_CLEARED = `CREATE OR REPLACE FUNCTION ${PREFIX}.${PREFIX}_cleared() RETURNS trigger
LANGUAGE plpgsql ${AS_OWNER} AS $capture$
BEGIN
  IF EXISTS (SELECT FROM deleted) THEN PERFORM ${APPEND_WIDE}('${RESET}'); END IF;
  RETURN NULL;
END
$capture$`

/**
 * A cursor also has a digest of all that can change rows with no trigger firing: a restart, and so any restore or
 * failover; a trigger that was replaced or disabled for a time; a table that was truncated or rewritten.
 * Values are shown only to a role that may read the log, or every row of their table.
 */
const POLL = `CREATE OR REPLACE FUNCTION ${POSTGRES_POLL}(given text, asked_at timestamptz) RETURNS SETOF text
LANGUAGE plpgsql STABLE ${AS_OWNER} AS $capture$
DECLARE
  seen pg_snapshot := coalesce(nullif(split_part(given, ' ', 2), '')::pg_snapshot, pg_current_snapshot());
  seeing pg_snapshot := pg_current_snapshot();
  triggers json;
  generation text;
  entries text[];
  has_gap boolean;
BEGIN
  SELECT json_agg(json_build_array(c.relname, right(p.proname, ${TAG_LENGTH}),
      EXISTS (SELECT FROM pg_trigger other WHERE other.tgrelid = c.oid AND other.tgtype & 3 = 3),
      (SELECT nspname FROM pg_namespace WHERE oid = c.relnamespace)
    )) FILTER (WHERE t.tgenabled IN ('O', 'A')),
    md5(concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()),
      (SELECT oid FROM pg_database WHERE datname = current_database()),
      string_agg(concat_ws(' ', t.oid, t.xmin, c.relfilenode, c.relnatts), ' ' ORDER BY t.oid)))
  INTO triggers, generation
  FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid JOIN pg_proc p ON p.oid = t.tgfoid
  WHERE t.tgname = '${TRIGGER}';

  WITH unread AS (
    SELECT *, count(*) OVER (PARTITION BY tag) <= ${MAX_ENTRIES_PER_TABLE} AND (
        has_table_privilege(session_user, '${LOG_TABLE}', 'SELECT') OR
        has_table_privilege(session_user, relation, 'SELECT') AND NOT (SELECT relrowsecurity FROM pg_class WHERE oid = relation)
      ) AS is_shown
    FROM ${LOG_TABLE}
    WHERE txid >= pg_snapshot_xmax(seen) AND txid < pg_snapshot_xmax(seeing)
      OR txid = ANY (ARRAY(SELECT pg_snapshot_xip(seen)))
  )
  SELECT array_agg(json_build_array(tag, change)::text) FILTER (WHERE is_shown)
      || array_agg(DISTINCT json_build_array(tag, NULL)::text) FILTER (WHERE is_shown IS NOT TRUE),
    bool_or(overwrote < pg_snapshot_xmax(seeing) AND NOT pg_visible_in_snapshot(overwrote, seen))
  INTO entries, has_gap FROM unread;

  RETURN NEXT json_build_object(
    'triggers', coalesce(triggers, '[]'),
    'cursor', CASE WHEN entries IS NULL AND split_part(given, ' ', 1) = generation THEN given
      ELSE generation || ' ' || seeing END,
    'isContinuous', split_part(given, ' ', 1) = generation AND has_gap IS NOT TRUE);
  RETURN QUERY SELECT unnest(entries);
END
$capture$`

export function installOnPostgres(tables: readonly CapturedTable[]): string[] {
  return [
    `CREATE SCHEMA IF NOT EXISTS ${PREFIX}`,
    `GRANT USAGE ON SCHEMA ${PREFIX} TO PUBLIC`,
    `CREATE SEQUENCE IF NOT EXISTS ${SLOTS}`,
    `CREATE TABLE IF NOT EXISTS ${LOG_TABLE} (
  slot bigint PRIMARY KEY,
  txid xid8 NOT NULL DEFAULT pg_current_xact_id(),
  overwrote xid8,
  tag text NOT NULL,
  relation oid,
  change json
)`,
    `CREATE INDEX IF NOT EXISTS ${LOG}_txid ON ${LOG_TABLE} (txid)`,
    WIDE_ENTRY,
    ON_CLEARED,
    `DROP TRIGGER IF EXISTS ${TRIGGER} ON ${LOG_TABLE}`,
    `CREATE TRIGGER ${TRIGGER} AFTER DELETE ON ${LOG_TABLE} REFERENCING OLD TABLE AS deleted
FOR EACH STATEMENT EXECUTE FUNCTION ${PREFIX}.${PREFIX}_cleared()`,
    POLL,
    `GRANT EXECUTE ON FUNCTION ${POSTGRES_POLL} TO PUBLIC`,
    dropTriggers(tables),
    ...tables.flatMap(triggerOf),
  ]
}

export const removeFromPostgres = (): string[] => [`DROP SCHEMA IF EXISTS ${PREFIX} CASCADE`]

/** In this app's schemas, those of tables that are no longer captured too. Then the functions that none calls. */
function dropTriggers(tables: readonly CapturedTable[]): string {
  const schemas = new Set(tables.map(({ schema }) => (schema ? literal(schema) : 'current_schema()')))
  return `DO $capture$
DECLARE
  name text;
BEGIN
  FOR name IN
    SELECT t.tgrelid::regclass FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE t.tgname = '${TRIGGER}' AND t.tgparentid = 0 AND n.nspname = ANY (ARRAY[${[...schemas].join(', ')}]::name[])
  LOOP
    EXECUTE 'DROP TRIGGER ${TRIGGER} ON ' || name;
  END LOOP;
  FOR name IN
    SELECT p.oid::regprocedure FROM pg_proc p
    WHERE p.pronamespace = '${PREFIX}'::regnamespace AND p.prorettype = 'trigger'::regtype
      AND NOT EXISTS (SELECT FROM pg_trigger t WHERE t.tgfoid = p.oid)
  LOOP
    EXECUTE 'DROP FUNCTION ' || name;
  END LOOP;
END
$capture$`
}

/**
 * It is a row trigger, since no other kind sees a write to a partition or by logical replication. If the entry
 * cannot be made, say because a column was dropped, a wide one is; and if the log is gone, the reader finds out.
 */
function triggerOf({ name, schema, tag, columns, logged }: CapturedTable): string[] {
  const table = [...(schema ? [schema] : []), name].map(identifier).join('.')
  const routine = `${PREFIX}.${PREFIX}_${tag}`
  const counter = `'${PREFIX}.${tag}'`
  const row = (alias: string): string =>
    `json_build_array(${logged.map((column) => loggedValue(alias, column)).join(', ')})`
  const change = `json_build_array(
        CASE WHEN TG_OP <> 'INSERT' THEN ${row('OLD')} END,
        CASE WHEN TG_OP <> 'DELETE' THEN ${row('NEW')} END,
        CASE WHEN TG_OP = 'UPDATE' THEN ${["''", ...columns.map(isChanged)].join('\n          || ')} END)`
  return [
    `CREATE OR REPLACE FUNCTION ${routine}() RETURNS trigger
LANGUAGE plpgsql ${AS_OWNER} SET lock_timeout = '10ms' AS $capture$
DECLARE
  row_count integer := coalesce(nullif(current_setting(${counter}, true), ''), '0')::integer + 1;
  new_change json;
BEGIN
  IF row_count > ${MAX_ROWS_PER_TRANSACTION + 1} THEN RETURN NULL; END IF;
  IF row_count <= ${MAX_ROWS_PER_TRANSACTION} THEN
    BEGIN
      new_change := ${change};
      ${append(`'${tag}'`, 'TG_RELID', 'new_change')}
      PERFORM set_config(${counter}, row_count::text, true);
      RETURN NULL;
    EXCEPTION WHEN OTHERS THEN NULL;
    END;
  END IF;
  PERFORM set_config(${counter}, '${MAX_ROWS_PER_TRANSACTION + 1}', true);
  BEGIN
    PERFORM ${APPEND_WIDE}('${tag}');
  EXCEPTION WHEN OTHERS THEN NULL;
  END;
  RETURN NULL;
END
$capture$`,
    `CREATE TRIGGER ${TRIGGER} AFTER INSERT OR UPDATE OR DELETE ON ${table} FOR EACH ROW EXECUTE FUNCTION ${routine}()`,
    `ALTER TABLE ${table} ENABLE ALWAYS TRIGGER ${TRIGGER}`,
  ]
}

function loggedValue(alias: string, { name, isText }: Column): string {
  const value = `${alias}.${identifier(name)}`
  if (!isText) return value
  return `CASE WHEN octet_length(${value}::text) > ${MAX_TEXT_BYTES} THEN '${UNKNOWN_VALUE}' ELSE to_json(${value}::text) END`
}

/** Byte for byte: some types have no equality, and others find different values equal. */
const isChanged = ({ name }: Column): string =>
  `record_image_ne(ROW(OLD.${identifier(name)}), ROW(NEW.${identifier(name)}))::integer::text`
