/**
 * A table's trigger function. A table that stands alone calls it once for each statement, which is far cheaper than
 * for each row. But statement triggers do not fire for logical replication, or for a write that names another table
 * of a partitioned or inherited family. Those call it for each row.
 */
import { LOG_TABLE } from '../../postgres-names.ts'
import type { CapturedTable, Column } from '../../tables.ts'
import { identifier, MAX_TEXT_BYTES } from '../sql.ts'
import { TRIM } from './log.ts'

/** With more rows than this in a statement, or row by row in a transaction, one entry stands for the whole table. */
const MAX_ROWS = 600
const TRIM_EVERY = 1000

/**
 * If the rows cannot be described, say because a column was dropped, the entry is a wide one. The block that catches
 * this writes nothing, so it takes no transaction id: past 64 of those, a transaction slows every other connection.
 * If the log is gone, as after a restore of the app's schema alone, the write goes on and the reader finds out.
 */
export function routineBody({ tag, columns, logged }: CapturedTable): string {
  const counter = `'prisma_boost.${tag}'`
  const values = (alias: string): string[] => logged.map((column) => loggedValue(alias, column))
  const oneSide = (alias: string): string => `ARRAY[${[...values(alias), "''"].join(', ')}]`
  const bothSides = (before: string, after: string): string =>
    `ARRAY[${[...values(before), ...values(after), changedColumns(before, after, columns)].join(', ')}]`
  const rowsOf = (table: string): string =>
    `(SELECT row_number() OVER () AS "#", * FROM ${table} LIMIT ${MAX_ROWS + 1})`
  // Most updates are of one row, whose sides need no pairing. Others are paired by place, and stay wide if that fails.
  // A full join is never a nested loop, which a plan that was made for one row would choose and keep.
  return `
DECLARE
  changed text[];
  counted integer;
BEGIN
  IF TG_LEVEL = 'ROW' THEN
    counted := coalesce(nullif(current_setting(${counter}, true), ''), '0')::integer + 1;
    IF counted > ${MAX_ROWS + 1} THEN RETURN NULL; END IF;
    PERFORM set_config(${counter}, counted::text, true);
  END IF;
  BEGIN
    IF counted IS NULL THEN
      IF TG_OP = 'UPDATE' THEN
        changed := ARRAY(SELECT ${bothSides('o', 'n')} FROM old_rows AS o, new_rows AS n LIMIT 2);
        IF array_length(changed, 1) > 1 THEN
          changed := NULL;
          changed := ARRAY(SELECT ${bothSides('o', 'n')}
            FROM ${rowsOf('old_rows')} AS o FULL JOIN ${rowsOf('new_rows')} AS n USING ("#"));
        END IF;
      ELSE
        changed := ARRAY(SELECT ${oneSide('r')} FROM written_rows AS r LIMIT ${MAX_ROWS + 1});
      END IF;
    ELSIF counted <= ${MAX_ROWS} THEN
      changed := ARRAY[CASE TG_OP WHEN 'INSERT' THEN ${oneSide('NEW')} WHEN 'DELETE' THEN ${oneSide('OLD')}
        ELSE ${bothSides('OLD', 'NEW')} END];
    END IF;
  EXCEPTION WHEN OTHERS THEN NULL;
  END;
  IF cardinality(changed) = 0 OR has_table_privilege(to_regclass('${LOG_TABLE}'), 'INSERT') IS NOT TRUE THEN
    RETURN NULL;
  END IF;
  INSERT INTO ${LOG_TABLE} (tag, relation, operation, changed)
  VALUES ('${tag}', TG_RELID, TG_OP, CASE WHEN array_length(changed, 1) <= ${MAX_ROWS} THEN changed END)
  RETURNING id % ${TRIM_EVERY} INTO counted;
  IF counted = 0 THEN PERFORM ${TRIM}(); END IF;
  RETURN NULL;
END
`
}

/** The reader takes empty text for unknown. */
function loggedValue(alias: string, { name, isText }: Column): string {
  const value = `${alias}.${identifier(name)}::text`
  return isText ? `CASE WHEN octet_length(${value}) > ${MAX_TEXT_BYTES} THEN '' ELSE ${value} END` : value
}

/** A function takes at most 100 arguments. */
const MAX_ARGUMENTS = 100

function changedColumns(before: string, after: string, columns: readonly Column[]): string {
  const flags = columns.map(({ name, comparedBy }) => {
    const [old, current] = [before, after].map((alias) => `${alias}.${identifier(name)}`)
    if (comparedBy === 'value') return `${old} IS DISTINCT FROM ${current}`
    if (comparedBy === 'text') return `${old}::text COLLATE "C" IS DISTINCT FROM ${current}::text`
    // Some types have no equality, and others find different values equal.
    return `record_image_ne(ROW(${old}), ROW(${current}))`
  })
  const calls: string[] = []
  for (let start = 0; start < flags.length; start += MAX_ARGUMENTS)
    calls.push(`concat(${flags.slice(start, start + MAX_ARGUMENTS).join(', ')})`)
  return calls.join(' || ') || "''"
}
