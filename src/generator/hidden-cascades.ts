import type { ReferentialAction, RelationConfig } from '../analysis/schema/config.ts'

type Relations = ReadonlyMap<string, readonly RelationConfig[]>

/** A foreign key, seen from the model that it references. */
interface Dependant {
  readonly model: string
  readonly foreignKey: NonNullable<RelationConfig['foreignKey']>
}

/** What happens to rows: they are deleted, or these columns change. */
type Effect = 'delete' | readonly string[]

/** One warning for each chain of referential actions that leaves the client's models and comes back. */
export function hiddenCascadeWarnings(relations: Relations, visible: ReadonlySet<string>): string[] {
  const warnings = new Set<string>()
  for (const origin of [...visible].sort()) {
    const seen = new Set<string>()
    const follow = (model: string, effect: Effect): void => {
      for (const dependant of dependantsOf(model, relations)) {
        const next = passOn(effect, dependant)
        const step = `${model} ${dependant.model} ${next}`
        if (!next || seen.has(step)) continue
        seen.add(step)
        if (!visible.has(dependant.model)) follow(dependant.model, next)
        else if (model !== origin) warnings.add(warning(origin, model, dependant.model))
      }
    }
    follow(origin, 'delete')
    follow(
      origin,
      dependantsOf(origin, relations).flatMap(({ foreignKey }) => foreignKey.references),
    )
  }
  return [...warnings]
}

function dependantsOf(parent: string, relations: Relations): Dependant[] {
  return [...relations].flatMap(([model, own]) =>
    own.flatMap(({ model: target, foreignKey }) =>
      target === parent && foreignKey ? { model, foreignKey } : [],
    ),
  )
}

function passOn(effect: Effect, { foreignKey }: Dependant): Effect | undefined {
  const { fields, references, onDelete, onUpdate } = foreignKey
  if (effect !== 'delete') {
    return changesRows(onUpdate) && references.some((name) => effect.includes(name)) ? fields : undefined
  }
  if (onDelete === 'Cascade') return 'delete'
  return changesRows(onDelete) ? fields : undefined
}

function changesRows(action: ReferentialAction): boolean {
  return action !== 'Restrict' && action !== 'NoAction'
}

function warning(origin: string, hidden: string, reached: string): string {
  return (
    `a write to ${origin} can cascade through the ignored model ${hidden} to ${reached}, unseen by the cache. ` +
    `Pass sideEffects: { ${origin}: ['${reached}'] } to createCacheExtension.`
  )
}
