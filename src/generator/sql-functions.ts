import type { CacheConfig } from '../analysis/schema/config.ts'
import { packNames } from '../analysis/sql/sql-functions.ts'
import { MYSQL, POSTGRES, SQLITE } from './built-ins.ts'

const CATALOGUES = new Map([
  ['postgresql', POSTGRES],
  ['cockroachdb', POSTGRES],
  ['mysql', MYSQL],
  ['sqlite', SQLITE],
])

/** The config carries the provider's list, so that no Worker's bundle holds another database's. */
export function sqlFunctionsOf(provider: string): Pick<CacheConfig, 'sqlFunctions'> {
  const catalogue = CATALOGUES.get(provider)
  if (!catalogue) return {}
  return {
    sqlFunctions: { repeatable: packNames(catalogue.repeatable), volatile: packNames(catalogue.volatile) },
  }
}
