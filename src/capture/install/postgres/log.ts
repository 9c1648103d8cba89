/**
 * The log on PostgreSQL. It lives in a schema of its own, where Prisma Migrate does not look.
 *
 * It is only appended to and trimmed, and has no unique key. So no writer waits for another, and entries that
 * arrive from a dump or a publisher collide with nothing.
 */
import { LOG_TABLE } from '../../postgres-names.ts'
import { LOG, PREFIX, RESET } from '../../tables.ts'
import { LOG_SIZE } from '../sql.ts'

export const ENTRY_IDS = `${LOG_TABLE}_ids`
export const TRIM = `${PREFIX}.${PREFIX}_trim_v2`
const NOTE_DELETED = `${PREFIX}.${PREFIX}_deleted_v2`

/** They run with their owner's rights, so that a writer or a poller needs none on the log. */
export const AS_OWNER = 'SECURITY DEFINER SET search_path = pg_catalog, pg_temp'

/** An entry counts as at least this large, which bounds the log in both entries and bytes. */
const ENTRY_BYTES = 800

/**
 * An unlogged table costs less to write and is never published, so no subscriber has to have it. But Neon empties
 * such tables each time it sleeps, which would evict everything.
 */
export const SHOULD_BE_LOGGED = `(current_setting('neon.timeline_id', true) IS NOT NULL
    AND NOT EXISTS (SELECT FROM pg_publication WHERE puballtables))`

/** `CREATE SCHEMA IF NOT EXISTS` needs the right to create one even if it exists. */
const CREATE_SCHEMA = `DO $capture$
BEGIN
  IF to_regnamespace('${PREFIX}') IS NULL AND has_database_privilege(current_database(), 'CREATE') THEN
    CREATE SCHEMA ${PREFIX};
  END IF;
  IF has_schema_privilege(to_regnamespace('${PREFIX}'), 'CREATE') IS NOT TRUE THEN
    RAISE insufficient_privilege USING MESSAGE = format(
      'prisma-boost needs a schema for its log. As an administrator, run: %s SCHEMA ${PREFIX} %s %I;',
      CASE WHEN to_regnamespace('${PREFIX}') IS NULL THEN 'CREATE' ELSE 'ALTER' END,
      CASE WHEN to_regnamespace('${PREFIX}') IS NULL THEN 'AUTHORIZATION' ELSE 'OWNER TO' END, current_user);
  END IF;
  GRANT USAGE ON SCHEMA ${PREFIX} TO PUBLIC;
END
$capture$`

/**
 * A row of `changed` has the logged values before and after, as far as the row existed, and then a `t` or an `f` for
 * each column that an update did or did not change. `IF NOT EXISTS` would lock a log that is in use.
 */
const CREATE_LOG = `DO $capture$
BEGIN
  IF to_regclass('${LOG_TABLE}') IS NOT NULL THEN RETURN; END IF;
  CREATE SEQUENCE IF NOT EXISTS ${ENTRY_IDS};
  CREATE UNLOGGED TABLE ${LOG_TABLE} (
    id bigint NOT NULL DEFAULT nextval('${ENTRY_IDS}'),
    txid xid8 NOT NULL DEFAULT pg_current_xact_id(),
    began timestamptz NOT NULL DEFAULT now(),
    tag text NOT NULL,
    relation oid,
    operation text,
    changed text[],
    deleted xid8[]
  );
  ALTER TABLE ${LOG_TABLE} ALTER changed SET STORAGE EXTERNAL, REPLICA IDENTITY FULL;
  CREATE INDEX ${LOG}_v2_txid ON ${LOG_TABLE} (txid);
  CREATE TRIGGER ${PREFIX}_deleted AFTER DELETE ON ${LOG_TABLE} REFERENCING OLD TABLE AS gone
  FOR EACH STATEMENT EXECUTE FUNCTION ${NOTE_DELETED}();
  ALTER TABLE ${LOG_TABLE} ENABLE ALWAYS TRIGGER ${PREFIX}_deleted;
  INSERT INTO ${LOG_TABLE} (tag) VALUES ('${RESET}');
END
$capture$`

/** Whoever deletes entries leaves one that lists their transactions. A reader that had not seen one has a gap. */
const ON_DELETE = `CREATE OR REPLACE FUNCTION ${NOTE_DELETED}() RETURNS trigger
LANGUAGE plpgsql ${AS_OWNER} AS $capture$
BEGIN
  INSERT INTO ${LOG_TABLE} (tag, deleted) SELECT '${RESET}', array_agg(DISTINCT txid) FROM gone HAVING count(*) > 0;
  RETURN NULL;
END
$capture$`

/** An entry from a transaction yet to come was restored from another server, and would otherwise stay the newest. */
const TRIM_LOG = `CREATE OR REPLACE FUNCTION ${TRIM}() RETURNS void
LANGUAGE plpgsql SET jit = off AS $capture$
BEGIN
  DELETE FROM ${LOG_TABLE} WHERE ctid = ANY (ARRAY(SELECT ctid FROM ${LOG_TABLE} WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM (
      SELECT ctid, txid,
        sum(greatest(pg_column_size(changed), ${ENTRY_BYTES})) OVER (ORDER BY txid DESC ROWS UNBOUNDED PRECEDING) AS bytes
      FROM ${LOG_TABLE}
    ) AS entry
    WHERE bytes > ${LOG_SIZE * ENTRY_BYTES} OR txid > (SELECT greatest(pg_snapshot_xmax(pg_current_snapshot()), pg_current_xact_id()))
  )) FOR UPDATE SKIP LOCKED));
EXCEPTION WHEN OTHERS THEN NULL;
END
$capture$`

export const CREATE_LOG_STATEMENTS = [CREATE_SCHEMA, ON_DELETE, CREATE_LOG, TRIM_LOG]
