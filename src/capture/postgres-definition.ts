/** Object ids below this belong to PostgreSQL's built-in types. */
const FIRST_USER_OID = 16_384

/**
 * SQL for a text that changes with a relation's columns, the labels of their enums, its parents or its policies.
 * Such DDL can change what a query returns, although it fires no trigger and leaves the row of `pg_class` as it was.
 * A catalogue row's `xmin` is the transaction that last wrote it.
 */
export const definitionOf = (relation: string): string => `concat(
          (SELECT string_agg(concat(a.xmin, CASE WHEN a.atttypid >= ${FIRST_USER_OID} THEN ARRAY(
              SELECT e.xmin FROM pg_type t JOIN pg_enum e ON e.enumtypid IN (t.oid, t.typelem, t.typbasetype)
              WHERE t.oid = a.atttypid ORDER BY e.oid) END), ' ' ORDER BY a.attnum)
            FROM pg_attribute a WHERE a.attrelid = ${relation} AND a.attnum > 0),
          ARRAY(SELECT p.xmin FROM pg_policy p WHERE p.polrelid = ${relation} ORDER BY p.oid))`
