/** Reads that the cache cannot see into, and which may therefore return what the generator's `exclude` names. */
import type { ModelConfig } from '../schema/config.ts'
import type { Schema } from '../schema/schema.ts'

const holdsSecrets = ({ excluded, fields }: ModelConfig): boolean =>
  Boolean(excluded) || fields.some((field) => field.excluded)

/** For the topics beneath a view or a raw statement, which can select any of their columns. */
export function mayReturnExcluded(schema: Schema, topics: readonly string[]): boolean {
  return topics.some((topic) => {
    const model = schema.find(topic)
    return model ? holdsSecrets(model.config) : schema.isExcluded(topic)
  })
}

/** Whether the SQL mentions a table with excluded data, which the app may have left out of its `models`. */
export function namesExcludedTable({ config }: Schema, sql: string): boolean {
  const text = sql.toLowerCase()
  const isWordAt = (index: number): boolean => /[\w$]/.test(text.charAt(index))
  return config.models.filter(holdsSecrets).some(({ table }) => {
    const name = table.toLowerCase()
    for (let at = text.indexOf(name); at >= 0; at = text.indexOf(name, at + 1)) {
      if (!isWordAt(at - 1) && !isWordAt(at + name.length)) return true
    }
    return false
  })
}
