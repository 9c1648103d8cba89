import type { ReferentialAction, RelationConfig } from '../analysis/schema/config.ts'
import { attribute, type Block, literals, type Statement } from './schema-text.ts'

/** One side of a relation, as it is declared. */
interface Side {
  readonly owner: Block
  readonly statement: Statement
  readonly name: string
  readonly model: string
  readonly relationName: string
}

export interface Dialect {
  readonly provider: string
  readonly relationMode: 'foreignKeys' | 'prisma'
}

/**
 * The relations of every model, by its name. They are read from the text because DMMF drops those marked
 * `@ignore`, whose referential actions the database still carries out.
 */
export function readRelations(blocks: readonly Block[], dialect: Dialect): Map<string, RelationConfig[]> {
  const models = blocks.filter(({ kind }) => kind === 'model' || kind === 'view')
  const names = new Set(models.map(({ name }) => name))
  const sides = new Map(models.map((model) => [model.name, sidesOf(model, names)]))

  const describe = (side: Side): RelationConfig => {
    const opposite = sides
      .get(side.model)
      ?.find(
        (other) =>
          other !== side && other.model === side.owner.name && other.relationName === side.relationName,
      )
    const foreignKey = foreignKeyOf(side, dialect)
    const implicitManyToMany = opposite && isList(side.statement) && isList(opposite.statement) && !foreignKey
    return {
      name: side.name,
      model: side.model,
      opposite: opposite?.name ?? '',
      ...(isList(side.statement) && { list: true }),
      ...(isOptional(side.statement) && { optional: true }),
      ...(foreignKey && { foreignKey }),
      ...(implicitManyToMany && { joinTable: `_${side.relationName}` }),
    }
  }
  return new Map([...sides].map(([model, own]) => [model, own.map(describe)]))
}

function sidesOf(owner: Block, models: ReadonlySet<string>): Side[] {
  return owner.statements.flatMap((statement) => {
    const [name, model] = statement.head
    if (name === undefined || model === undefined || !models.has(model)) return []
    const [declared] = [...argument(statement, 'name'), ...argument(statement, '0')]
    return { owner, statement, name, model, relationName: declared ?? [owner.name, model].sort().join('To') }
  })
}

function foreignKeyOf({ owner, statement }: Side, dialect: Dialect): RelationConfig['foreignKey'] {
  const fields = argument(statement, 'fields')
  if (fields.length === 0) return undefined
  const action = (name: string) => argument(statement, name)[0] as ReferentialAction | undefined

  // A database cannot null a required column, so Prisma migrates a partly required key as a required one.
  const hasRequiredColumn = owner.statements.some(
    (column) => fields.includes(column.head[0] ?? '') && !isOptional(column),
  )
  const emulated = dialect.relationMode === 'prisma'
  const nullable = isOptional(statement) && (emulated || !hasRequiredColumn)
  const refusal = dialect.provider === 'sqlserver' && !emulated ? 'NoAction' : 'Restrict'
  return {
    fields,
    references: argument(statement, 'references'),
    onDelete: action('onDelete') ?? (nullable ? 'SetNull' : refusal),
    onUpdate: action('onUpdate') ?? 'Cascade',
  }
}

function argument(statement: Statement, name: string): string[] {
  return literals(attribute(statement, '@relation')?.args.get(name))
}

function isList({ head }: Statement): boolean {
  return head.at(-1) === ']'
}

function isOptional({ head }: Statement): boolean {
  return head.at(-1) === '?'
}
