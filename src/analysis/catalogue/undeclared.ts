/** Triggers and foreign keys that change rows without the cache's knowledge. */
import type { ReferentialAction } from '../schema/config.ts'
import type { Model, Schema } from '../schema/schema.ts'
import type { SideEffects } from '../write/change-set.ts'
import type { CatalogueRows, ForeignKey } from './query.ts'
import type { TopicOf } from './table-topics.ts'

const ACTIONS: Readonly<Record<string, ReferentialAction>> = { c: 'Cascade', n: 'SetNull', d: 'SetDefault' }
/** Capture's own triggers write only its log. */
const CAPTURE_TRIGGER = /^_?(pb\d+_|prisma_boost)/

/** Each as a phrase, such as `the trigger "audit" on Post`. */
export function undeclaredEffects(
  schema: Schema,
  sideEffects: SideEffects,
  { triggers, foreignKeys }: CatalogueRows,
  topicOf: TopicOf,
): string[] {
  const found = triggers.flatMap(({ name, table }) => {
    const topic = topicOf(table)
    const isAccounted = !topic || sideEffects.has(topic) || CAPTURE_TRIGGER.test(name)
    return isAccounted ? [] : `the trigger ${JSON.stringify(name)} on ${topic}`
  })
  for (const key of foreignKeys) {
    const [child, parent] = [key.from, key.to].map((table) => schema.find(topicOf(table) ?? ''))
    if (!child || !parent || child.config.excluded || isInSchema(key, child, parent)) continue
    if (sideEffects.get(parent.name)?.some(({ model }) => model === child)) continue
    found.push(`the foreign key ${JSON.stringify(key.name)} from ${child.name} to ${parent.name}`)
  }
  return found.sort()
}

/** Whether each of the key's actions changes no row, or is one that the schema has. */
function isInSchema(key: ForeignKey, child: Model, parent: Model): boolean {
  const columnOf = (field: string): string => child.fields.get(field)?.column ?? field
  const declared = child.config.relations.flatMap(({ model, foreignKey }) =>
    model === parent.name && foreignKey?.fields.map(columnOf).sort().join() === key.columns.toSorted().join()
      ? foreignKey
      : [],
  )
  return (['onDelete', 'onUpdate'] as const).every((event) => {
    const action = ACTIONS[key[event]]
    return !action || declared.some((foreignKey) => foreignKey[event] === action)
  })
}
