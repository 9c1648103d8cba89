/** Whether PostgreSQL text may leave its connection with another role. */
import { readingsOf, statementsOf, unquote } from './sql-lexer.ts'

/** Spares most statements the lexer. */
const MAY_SET = /\b(set|set_config|call|do)\b/i
/** A custom setting has a dot in its name. The lexer hides strings, so this one is first replaced with `0`. */
const CUSTOM_SETTING = /(set_config\s*\(\s*)'\w+\.[\w.]+'/gi

/** A change that ends with its transaction does not count, since reads in a transaction are never cached. */
const SWITCHES = [
  /^(alter .* )?set (session )*(role|(session_)?authorization)\b/s,
  /\bset_config \( (?!0 ,|[^()]* , true \))/,
  /^(call|do) /,
]

export function maySwitchRole(sql: string): boolean {
  if (!MAY_SET.test(sql)) return false
  const readings = readingsOf(sql.replace(CUSTOM_SETTING, '$1 0'), 'postgresql')
  const statements = readings?.flatMap(statementsOf).map((lexemes) => lexemes.map(unquote).join(' '))
  return statements?.some((statement) => SWITCHES.some((pattern) => pattern.test(statement))) ?? true
}
