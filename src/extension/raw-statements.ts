import { CacheError } from '../../shards/util/errors.ts'
import type { SqlVerdict } from '../analysis/sql/raw-sql.ts'

const DECLARE = 'If it writes no table, list it in `pureFunctions`.'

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

const quoted = (name: string): string => JSON.stringify(name.slice(0, 130))
