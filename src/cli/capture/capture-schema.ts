import { type CaptureSchema, LOG } from '../../capture/tables.ts'
import { declaredModels } from '../../generator/declared-models.ts'
import { describeModels } from '../../generator/models.ts'
import { readRelations } from '../../generator/relations.ts'
import { type Block, setting } from '../../generator/schema-text.ts'
import { readSettings, SETTING_NAMES } from '../../generator/settings.ts'
import { assignTenancy } from '../../generator/tenancy.ts'
import { findGenerator, providerOf, type Schema } from '../schema-files.ts'

/** What the generator would make of the schema, as far as capture depends on it. */
export function captureSchemaOf(schema: Schema): CaptureSchema {
  const blocks = schema.files.flatMap((file) => file.blocks)
  const provider = providerOf(schema)
  // The relation mode decides referential actions, and no column.
  const relations = readRelations(blocks, { provider, relationMode: 'foreignKeys' })
  const settings = readSettings(settingsIn(findGenerator(schema)?.block))
  return {
    provider,
    models: assignTenancy(describeModels(declaredModels(blocks), blocks, relations), settings),
  }
}

export const declaresLog = ({ files }: Schema): boolean => files.some(({ text }) => text.includes(`"${LOG}"`))

/** As Prisma hands them to a generator: lists, and otherwise text. */
function settingsIn(block: Block | undefined): Record<string, string | string[] | undefined> {
  const given = (block?.statements ?? []).filter(({ head }) => SETTING_NAMES.includes(head[0] ?? ''))
  return Object.fromEntries(
    given.map(({ head: [name = '', , first] }) => {
      const values = setting(block as Block, name)
      return [name, first === '[' ? values : values?.[0]]
    }),
  )
}
