/**
 * PostgreSQL reads `p.replies` as the call `replies(p)` where the row has no such column, and that function may read
 * any table. The text cannot tell it from a column that the schema leaves out.
 */
import type { CacheConfig } from '../schema/config.ts'
import { isName, spelledReadingsOf } from './sql-lexer.ts'
import { nameOf } from './tables-read.ts'

/** The first name that follows a model's table or its alias, and is none of its columns. */
export function possibleRowCall(sql: string, { provider, models }: CacheConfig): string | undefined {
  if (provider !== 'postgresql') return undefined
  for (const words of spelledReadingsOf(sql, provider) ?? []) {
    const names = words.map((word) => nameOf(word, provider))
    const columnsByRow = new Map<string | undefined, string[]>()
    for (const [index, name] of names.entries()) {
      const columns = models
        .filter(({ table }) => table === name)
        .flatMap(({ fields }) => fields.map((field) => field.column ?? field.name))
      if (columns.length === 0) continue
      const alias = index + (names[index + 1] === 'as' ? 2 : 1)
      for (const row of isName(words[alias]) ? [name, names[alias]] : [name])
        columnsByRow.set(row, [...new Set([...(columnsByRow.get(row) ?? []), ...columns])])
    }
    const dot = words.findIndex(
      (word, index) =>
        word === '.' &&
        isName(words[index + 1]) &&
        columnsByRow.get(names[index - 1])?.includes(names[index + 1] as string) === false,
    )
    if (dot >= 0) return `${names[dot - 1]}.${names[dot + 1]}`
  }
  return undefined
}
