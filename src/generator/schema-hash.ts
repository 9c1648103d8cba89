import { createHash } from 'node:crypto'
import { type Attribute, type Block, type Statement, setting } from './schema-text.ts'
import { SETTING_NAMES } from './settings.ts'

const DATA_BLOCKS = new Set(['model', 'view', 'enum', 'type'])
const SPEED_ONLY = new Set(['@@index', '@@fulltext'])

/**
 * Changes with what the schema means, and not with comments, layout, the order of blocks and attributes, or
 * plain indexes. It comes from the text alone, so that `doctor` can compute it without running Prisma.
 */
export function schemaHash(blocks: readonly Block[], generatorName: string): string {
  const meaning = blocks.flatMap((block) => {
    // The model that `prisma-boost capture --write` adds is for Prisma Migrate alone.
    if (block.name === 'PrismaBoostLog') return []
    if (DATA_BLOCKS.has(block.kind)) return JSON.stringify([block.kind, block.name, members(block)])
    if (block.kind === 'datasource') return settings(block, ['provider', 'relationMode'])
    return block.kind === 'generator' && block.name === generatorName ? generatorSettings(block) : []
  })
  return createHash('sha256').update(meaning.sort().join('\n')).digest('hex').slice(0, 16)
}

/** These count only where they are given, so that a config from before they existed is still up to date. */
const LATER_SETTINGS = ['exclude', 'memoryOnly']

function generatorSettings(block: Block): string {
  return settings(
    block,
    SETTING_NAMES.filter((name) => !LATER_SETTINGS.includes(name) || setting(block, name)),
  )
}

function settings(block: Block, keys: readonly string[]): string {
  return JSON.stringify(keys.map((key) => setting(block, key)?.sort()))
}

/** Fields keep their order, as it is the order of a result's keys and of an enum's values. */
function members({ statements }: Block): string[] {
  const isField = (statement: Statement): boolean => statement.head.length > 0
  const fields = statements.filter(isField).map(({ head, attributes }) => [...head, ...spell(attributes)])
  const blockAttributes = statements.flatMap((statement) => (isField(statement) ? [] : statement.attributes))
  return [...fields.map((field) => field.join(' ')), ...spell(blockAttributes)]
}

function spell(attributes: readonly Attribute[]): string[] {
  return attributes
    .filter(({ name }) => !SPEED_ONLY.has(name))
    .map(({ name, args }) => {
      const spelled = [...args].map(([key, tokens]) => `${key}:${tokens.join('').replaceAll(',]', ']')}`)
      return `${name}(${spelled.sort().join()})`
    })
    .sort()
}
