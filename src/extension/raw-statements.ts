import { CacheError } from '../../shards/util/errors.ts'
import type { Model, Schema } from '../analysis/schema/schema.ts'
import { judgeSql, type SqlVerdict } from '../analysis/sql/raw-sql.ts'
import { possibleRowCall } from '../analysis/sql/row-calls.ts'
import { lexemesOf, statementsOf } from '../analysis/sql/sql-lexer.ts'
import { tablesRead } from '../analysis/sql/tables-read.ts'
import { type Bypass, naming } from '../telemetry/events.ts'

const MAX_NAME_LENGTH = 130
const DECLARE = 'If it writes no table and sets no role, list it in `pureFunctions`.'
const BEGINS = /^(begin|start transaction)\b/
const ENDS = /^(commit|end|rollback|abort)( work| transaction)?$/

/** Whether the SQL leaves a transaction open. `undefined` if it neither begins nor ends one. */
export function leavesTransactionOpen(sql: string | undefined, { config }: Schema): boolean | undefined {
  const statements = statementsOf(lexemesOf(sql ?? '', config.provider)).map((lexemes) => lexemes.join(' '))
  const last = statements.findLast((statement) => BEGINS.test(statement) || ENDS.test(statement))
  return last === undefined ? undefined : BEGINS.test(last)
}

export function unknownFunctionError(name: string): CacheError {
  const effect = 'which is not a known built-in function, so each such statement evicts everything'
  return new CacheError('UNKNOWN_FUNCTION', `raw SQL calls ${quoted(name)}, ${effect}. ${DECLARE}`)
}

/** A hit runs nothing, so a statement is cached only if running it again would do and say nothing new. */
export function assertCacheable({ tables, unknownFunctions: [name], volatile }: SqlVerdict): void {
  const refuse = (fault: string, fix = ''): never => {
    const subject = 'the statement given to `$queryRawCached`'
    throw new CacheError('INVALID_ARGUMENT', `${subject} ${fault}. Run it with \`$queryRaw\`.${fix}`)
  }
  if (name !== undefined) refuse(`calls ${quoted(name)}, which may write`, ` ${DECLARE}`)
  if (tables === 'unknown' || tables.length > 0) refuse('may write')
  if (volatile) refuse(`has ${volatile}, which locks, has an effect or answers differently each time`)
}

/** The models that a statement reads: those in its text, and the `declared` ones that its own functions read. */
export function modelsRead(
  schema: Schema,
  sql: string | undefined,
  declared: readonly Model[] | undefined,
): Model[] | Bypass {
  const { models, unresolved } = tablesRead(sql, schema.config)
  // `pureFunctions` says that a function writes nothing, and not what it reads.
  const unknown = unresolved ?? (declared ? undefined : ownFunctionIn(sql ?? '', schema))
  if (unknown !== undefined) return naming('unknown-table', unknown.slice(0, MAX_NAME_LENGTH))
  return [...new Set([...(declared ?? []), ...models.map((name) => schema.model(name))])]
}

const ownFunctionIn = (sql: string, { config }: Schema): string | undefined =>
  judgeSql(sql, config, []).unknownFunctions[0] ?? possibleRowCall(sql, config)

const quoted = (name: string): string => JSON.stringify(name.slice(0, MAX_NAME_LENGTH))
