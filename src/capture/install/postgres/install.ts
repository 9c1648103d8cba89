/**
 * Capture on PostgreSQL 13 and later. Installing compares what is there with what is wanted, and locks only the
 * tables whose triggers must change. The whole exchange of triggers is one statement, and so one transaction.
 */
import { LOG_TABLE, POLL_V1, ROUTINE_PREFIX, TRIGGER_V1 } from '../../postgres-names.ts'
import { type CapturedTable, LOG, PREFIX, TAG_LENGTH } from '../../tables.ts'
import { literal } from '../sql.ts'
import { AS_OWNER, CREATE_LOG_STATEMENTS, ENTRY_IDS, SHOULD_BE_LOGGED } from './log.ts'
import { COVERAGE, CREATE_POLL_STATEMENTS } from './poll.ts'
import { routineBody } from './triggers.ts'

/** Capture's triggers of any version on the app's tables, less the copies that partitions take from their parent. */
const TRIGGERS = `SELECT t.tgrelid, t.tgname, c.relnamespace FROM pg_trigger t JOIN pg_class c ON c.oid = t.tgrelid
    WHERE starts_with(t.tgname, '${PREFIX}_') AND t.tgparentid = 0 AND pg_has_role(c.relowner, 'USAGE')
      AND c.relnamespace IS DISTINCT FROM to_regnamespace('${PREFIX}')`

/** `locking` are the tables that change. Those `losing` a trigger need the stronger lock. */
const LOCK_VARIABLES = `losing regclass[];
  locking regclass[];
  target regclass;
  attempt integer := 0;
  until timestamptz;
  give_up timestamptz := clock_timestamp() + interval '1 minute';
  usual_timeout text := current_setting('lock_timeout');
  item record;`

/**
 * Locks taken one by one can deadlock with the app, and PostgreSQL then ends whichever transaction has waited for
 * `deadlock_timeout`. So an attempt gets at most half of that time for all of them, or else lets go and tries again,
 * beginning with the table that it missed. The weak lock beforehand holds up no query, and makes autovacuum give way.
 */
const LOCK_TABLES = `FOREACH target IN ARRAY locking LOOP
    EXECUTE format('LOCK %s IN SHARE UPDATE EXCLUSIVE MODE', target);
  END LOOP;
  LOOP
    attempt := attempt + 1;
    until := clock_timestamp() + least(attempt * interval '20 ms', current_setting('deadlock_timeout')::interval / 2);
    BEGIN
      FOREACH target IN ARRAY locking LOOP
        PERFORM set_config('lock_timeout', greatest(1000 * extract(epoch FROM until - clock_timestamp()), 1)::integer::text, true);
        EXECUTE format('LOCK %s IN %s EXCLUSIVE MODE', target, CASE WHEN target = ANY (losing) THEN 'ACCESS' ELSE 'SHARE ROW' END);
      END LOOP;
      EXIT;
    EXCEPTION WHEN lock_not_available THEN
      IF clock_timestamp() > give_up THEN
        RAISE lock_not_available USING MESSAGE = format(
          'prisma-boost could not lock %s for a minute, and changed no trigger. End the long transactions that use it, and try again.', target);
      END IF;
      locking := target || array_remove(locking, target);
      PERFORM pg_sleep(0.1);
    END;
  END LOOP;
  PERFORM set_config('lock_timeout', usual_timeout, true);`

/** Then the functions that no trigger calls. */
const DROP_LOSING = `FOR item IN SELECT * FROM (${TRIGGERS}) AS t WHERE tgrelid = ANY (losing::oid[]) LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', item.tgname, item.tgrelid::regclass);
  END LOOP;
  FOR item IN
    SELECT p.oid::regprocedure AS routine FROM pg_proc p
    WHERE (starts_with(p.proname, '${ROUTINE_PREFIX}') OR starts_with(p.proname, '${PREFIX}_pb1_'))
      AND (pg_has_role(p.proowner, 'USAGE') OR pg_has_role((SELECT nspowner FROM pg_namespace WHERE oid = p.pronamespace), 'USAGE'))
      AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgfoid = p.oid)
  LOOP
    EXECUTE format('DROP FUNCTION %s', item.routine);
  END LOOP;`

/** Another schema of the database may still use it. With its poll gone, a client of that version bypasses. */
const DROP_VERSION_1 = `IF to_regproc('${PREFIX}.${PREFIX}_append_wide') IS NOT NULL AND NOT EXISTS (
    SELECT FROM pg_trigger WHERE tgname = '${TRIGGER_V1}' AND tgrelid IS DISTINCT FROM to_regclass('${PREFIX}.${LOG}')
  ) THEN
    DROP TABLE IF EXISTS ${PREFIX}.${LOG};
    DROP SEQUENCE IF EXISTS ${PREFIX}.${PREFIX}_slots;
    DROP FUNCTION IF EXISTS ${POLL_V1}, ${PREFIX}.${PREFIX}_append_wide, ${PREFIX}.${PREFIX}_cleared;
  END IF;`

/** A client that names no schema would take another schema's version 1 triggers for those that `public` has lost. */
const HIDE_VERSION_1 = `IF to_regproc('${POLL_V1}') IS NOT NULL AND to_regnamespace('public') = ANY (namespaces) AND EXISTS (
    SELECT FROM pg_trigger t JOIN pg_proc p ON p.oid = t.tgfoid
    WHERE t.tgname = '${TRIGGER_V1}' AND right(p.proname, ${TAG_LENGTH}) = ANY (tags)
      AND (SELECT relnamespace FROM pg_class WHERE oid = t.tgrelid) <> ALL (namespaces)
  ) THEN
    DROP FUNCTION ${POLL_V1};
  END IF;`

export function installOnPostgres(tables: readonly CapturedTable[]): string[] {
  return [...CREATE_LOG_STATEMENTS, ...CREATE_POLL_STATEMENTS, exchangeTriggers(tables)]
}

/**
 * A function stands in its table's schema, so that a dump of that schema restores by itself. In those schemas, the
 * triggers of tables that are no longer captured are dropped. A table that cannot be given triggers is left to bypass.
 */
function exchangeTriggers(tables: readonly CapturedTable[]): string {
  const list = (each: (table: CapturedTable) => string): string =>
    `text[] := ARRAY[${tables.map(each).join(', ')}]::text[]`
  return `DO $capture$
DECLARE
  schemas ${list(({ schema }) => (schema ? literal(schema) : 'NULL'))};
  names ${list(({ name }) => literal(name))};
  tags ${list(({ tag }) => literal(tag))};
  bodies ${list((table) => `$body$${routineBody(table)}$body$`)};
  namespaces oid[] := ARRAY(SELECT oid FROM pg_namespace WHERE nspname = current_schema());
  kept regclass[] := '{}';
  added regclass[] := array_fill(NULL::regclass, ARRAY[${tables.length}]);
  is_logged boolean := ${SHOULD_BE_LOGGED};
  routine text;
  ${LOCK_VARIABLES}
BEGIN
  FOR place IN 1..${tables.length} LOOP
    SELECT c.oid::regclass AS name, c.relkind, c.relowner, c.relnamespace INTO item
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relname = names[place]::name AND coalesce(n.nspname = schemas[place]::name, n.nspname = ANY (current_schemas(false)))
    ORDER BY array_position(current_schemas(false), n.nspname) LIMIT 1;
    IF NOT FOUND THEN
      RAISE undefined_table USING MESSAGE = format('prisma-boost found no table %I. Apply the migration that makes it first.', names[place]);
    END IF;
    namespaces := namespaces || item.relnamespace;
    routine := '${ROUTINE_PREFIX}' || tags[place];
    IF item.relkind NOT IN ('r', 'p') THEN
      RAISE WARNING 'prisma-boost skipped %, which is a view or a foreign table.', item.name;
    ELSIF NOT (pg_has_role(item.relowner, 'USAGE') AND has_schema_privilege(item.relnamespace, 'CREATE')) THEN
      RAISE WARNING 'prisma-boost skipped %: % must own it and have CREATE on its schema. Or add its model to exclude.', item.name, current_user;
      kept := kept || item.name;
    ELSIF EXISTS (SELECT FROM pg_proc WHERE proname = routine::name AND pronamespace = item.relnamespace AND prosrc = bodies[place])
      AND ${COVERAGE}(item.name, routine) IS NOT NULL AND NOT EXISTS (
        SELECT FROM pg_partition_tree(item.name) WHERE ${COVERAGE}(relid, routine) IS NULL)
      AND NOT EXISTS (SELECT FROM (${TRIGGERS}) AS t WHERE tgrelid = item.name AND NOT starts_with(tgname, routine))
    THEN
      kept := kept || item.name;
    ELSE
      added[place] := item.name;
    END IF;
  END LOOP;

  losing := ARRAY(SELECT DISTINCT tgrelid FROM (${TRIGGERS}) AS t
    WHERE relnamespace = ANY (namespaces) AND tgrelid <> ALL (kept::oid[]));
  IF is_logged <> (SELECT relpersistence = 'p' FROM pg_class WHERE oid = '${LOG_TABLE}'::regclass) THEN
    losing := losing || '${LOG_TABLE}'::regclass;
  END IF;
  locking := ARRAY(SELECT DISTINCT each FROM unnest(losing || added) AS each WHERE each IS NOT NULL);
  ${LOCK_TABLES}

  IF '${LOG_TABLE}'::regclass = ANY (losing) THEN
    EXECUTE format('ALTER TABLE ${LOG_TABLE} SET %s', CASE WHEN is_logged THEN 'LOGGED' ELSE 'UNLOGGED' END);
  END IF;
  ${DROP_LOSING}
  ${DROP_VERSION_1}
  ${HIDE_VERSION_1}
  FOR place IN 1..${tables.length} LOOP
    CONTINUE WHEN added[place] IS NULL;
    SELECT relnamespace::regnamespace AS schema, '${ROUTINE_PREFIX}' || tags[place] AS name,
      relkind = 'r' AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid) AS stands_alone
    INTO item FROM pg_class c WHERE c.oid = added[place];
    EXECUTE format('CREATE OR REPLACE FUNCTION %s.%I() RETURNS trigger LANGUAGE plpgsql ${AS_OWNER} AS %L', item.schema, item.name, bodies[place]);
    EXECUTE format(CASE WHEN item.stands_alone THEN '
      CREATE TRIGGER %3$s_row AFTER INSERT OR UPDATE OR DELETE ON %1$s FOR EACH ROW EXECUTE FUNCTION %2$s.%3$s();
      ALTER TABLE %1$s ENABLE REPLICA TRIGGER %3$s_row;
      CREATE TRIGGER %3$s_insert AFTER INSERT ON %1$s REFERENCING NEW TABLE written_rows EXECUTE FUNCTION %2$s.%3$s();
      CREATE TRIGGER %3$s_update AFTER UPDATE ON %1$s REFERENCING OLD TABLE old_rows NEW TABLE new_rows EXECUTE FUNCTION %2$s.%3$s();
      CREATE TRIGGER %3$s_delete AFTER DELETE ON %1$s REFERENCING OLD TABLE written_rows EXECUTE FUNCTION %2$s.%3$s()'
    ELSE '
      CREATE TRIGGER %3$s_row AFTER INSERT OR UPDATE OR DELETE ON %1$s FOR EACH ROW EXECUTE FUNCTION %2$s.%3$s();
      ALTER TABLE %1$s ENABLE ALWAYS TRIGGER %3$s_row'
    END, added[place], item.schema, item.name);
  END LOOP;
END
$capture$`
}

/** A schema that an administrator had to make is left, empty, for the next installation. */
export const removeFromPostgres = (): string[] => [
  `DO $capture$
DECLARE
  ${LOCK_VARIABLES}
BEGIN
  losing := ARRAY(SELECT DISTINCT tgrelid FROM (${TRIGGERS}) AS t);
  locking := losing;
  ${LOCK_TABLES}
  ${DROP_LOSING}
  IF has_database_privilege(current_database(), 'CREATE') THEN
    DROP SCHEMA IF EXISTS ${PREFIX} CASCADE;
    RETURN;
  END IF;
  DROP TABLE IF EXISTS ${LOG_TABLE};
  DROP SEQUENCE IF EXISTS ${ENTRY_IDS};
  ${DROP_VERSION_1}
  FOR item IN SELECT oid::regprocedure AS routine FROM pg_proc WHERE pronamespace = to_regnamespace('${PREFIX}') LOOP
    EXECUTE format('DROP FUNCTION %s', item.routine);
  END LOOP;
END
$capture$`,
]
