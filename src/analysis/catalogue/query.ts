/** The one query that asks PostgreSQL what the schema does not say, and the form of its answer. */

export type TableName = readonly [schema: string, table: string]

export interface SecuredTable {
  readonly name: TableName
  /** Its policies apply to the role that asked. */
  readonly isActive: boolean
  /** Those that decide what a query sees, for any role. */
  readonly policies: readonly {
    readonly condition: string
    /** Those of its own table. A use of the whole row names none. */
    readonly columns: readonly string[]
    readonly tables: readonly TableName[]
    /** Those that are not built in, an operator's included. */
    readonly functions: readonly string[]
  }[]
}

export interface SqlFunction {
  readonly name: string
  /** Compiled and immutable, as an extension's comparisons are. It reads no table. */
  readonly isPure: boolean
  /** Present if it is written in plain SQL. It begins with a query of its arguments' defaults. */
  readonly body: string | null
}

export interface ForeignKey {
  readonly name: string
  readonly from: TableName
  readonly to: TableName
  readonly columns: readonly string[]
  /** `c` cascades, `n` sets null and `d` sets the default. Others change no row. */
  readonly onDelete: string
  readonly onUpdate: string
}

export interface CatalogueRows {
  /** The role that asked. */
  readonly role: string
  readonly secured: readonly SecuredTable[]
  /** Every function that a policy may reach. */
  readonly functions: readonly SqlFunction[]
  readonly triggers: readonly { readonly name: string; readonly table: TableName }[]
  readonly foreignKeys: readonly ForeignKey[]
}

const nameOf = (table: string): string =>
  `(SELECT ARRAY[nspname, relname] FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE pg_class.oid = ${table})`

const bodyOf = (name: string): string =>
  `coalesce('SELECT ' || pg_get_expr(${name}.proargdefaults, 0) || ';', '') || nullif(${name}.prosrc, '')`

/**
 * Takes the names of the database's schemas as a JSON list, and whether to add the secured tables of all others.
 * Its one row has {@link CatalogueRows} as `json`.
 */
export const CATALOGUE_QUERY: string = `/* prisma-boost catalogue */
WITH RECURSIVE tables AS (
  SELECT c.oid, c.relrowsecurity FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p') AND ($1::text::jsonb @> to_jsonb(n.nspname::text) OR ($2::boolean AND c.relrowsecurity))
), policies AS (
  SELECT p.oid, p.polrelid, pg_get_expr(p.polqual, p.polrelid) AS condition
  FROM pg_policy p JOIN tables t ON t.oid = p.polrelid AND t.relrowsecurity
  WHERE p.polcmd IN ('r', '*') AND p.polqual IS NOT NULL
), uses AS (
  SELECT DISTINCT d.objid AS policy, d.refclassid AS kind, d.refobjid AS used, d.refobjsubid AS part
  FROM policies p JOIN pg_depend d ON d.classid = 'pg_policy'::regclass AND d.objid = p.oid
), calls AS (
  SELECT policy, used FROM uses WHERE kind = 'pg_proc'::regclass
  UNION SELECT policy, o.oprcode::oid FROM uses JOIN pg_operator o ON kind = 'pg_operator'::regclass AND o.oid = used
), reached AS (
  SELECT used FROM calls
  UNION SELECT f.oid FROM reached JOIN pg_proc caller ON caller.oid = used
  JOIN pg_proc f ON f.pronamespace <> 'pg_catalog'::regnamespace AND strpos(lower(${bodyOf('caller')}), lower(f.proname)) > 0
  WHERE caller.prolang = (SELECT oid FROM pg_language WHERE lanname = 'sql')
)
SELECT json_build_object(
  'role', current_user,
  'secured', ARRAY(SELECT json_build_object('name', ${nameOf('t.oid')}, 'isActive', row_security_active(t.oid),
    'policies', ARRAY(SELECT json_build_object('condition', p.condition,
      'columns', ARRAY(SELECT attname FROM uses JOIN pg_attribute ON attrelid = used AND attnum = part
        WHERE policy = p.oid AND kind = 'pg_class'::regclass AND used = t.oid),
      'tables', ARRAY(SELECT to_json(${nameOf('used')}) FROM uses
        WHERE policy = p.oid AND kind = 'pg_class'::regclass AND used <> t.oid),
      'functions', ARRAY(SELECT lower(f.proname) FROM calls JOIN pg_proc f ON f.oid = used WHERE policy = p.oid)
    ) FROM policies p WHERE p.polrelid = t.oid)
  ) FROM tables t WHERE t.relrowsecurity),
  'functions', ARRAY(SELECT json_build_object('name', lower(f.proname),
    'isPure', f.provolatile = 'i' AND l.lanname IN ('c', 'internal'),
    'body', CASE WHEN l.lanname = 'sql' THEN ${bodyOf('f')} END
  ) FROM reached JOIN pg_proc f ON f.oid = used JOIN pg_language l ON l.oid = f.prolang),
  'triggers', ARRAY(SELECT json_build_object('name', g.tgname, 'table', ${nameOf('t.oid')})
    FROM pg_trigger g JOIN tables t ON t.oid = g.tgrelid WHERE NOT g.tgisinternal AND g.tgenabled IN ('O', 'A')),
  'foreignKeys', ARRAY(SELECT json_build_object('name', k.conname,
    'from', ${nameOf('k.conrelid')}, 'to', ${nameOf('k.confrelid')},
    'columns', ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = k.conrelid AND attnum = ANY (k.conkey)),
    'onDelete', k.confdeltype, 'onUpdate', k.confupdtype
  ) FROM pg_constraint k JOIN tables t ON t.oid = k.conrelid WHERE k.contype = 'f')
)::text AS json`
