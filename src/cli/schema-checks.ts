import { dirname, resolve } from 'node:path'
import { CONFIG_FORMAT } from '../analysis/schema/config.ts'
import { CONFIG_FILE, DEFAULT_OUTPUT } from '../generator/render.ts'
import { schemaHash } from '../generator/schema-hash.ts'
import { setting } from '../generator/schema-text.ts'
import { error, type Finding, warning } from './finding.ts'
import { findGenerator, type Schema } from './schema-files.ts'
import { checkTenantField } from './tenant-checks.ts'
import { isFile, readText } from './text-file.ts'

const REGENERATE = 'Run "prisma generate".'

export function checkSchema(schema: Schema): Finding[] {
  const marked = schema.files
    .filter(({ hasBom }) => hasBom)
    .map(({ path }) =>
      error(
        'schema-bom',
        path,
        'Prisma refuses a schema that starts with a byte-order mark.',
        'Save it as UTF-8 without one.',
      ),
    )
  return [...marked, ...checkGenerated(schema), ...checkTenantField(schema)]
}

function checkGenerated(schema: Schema): Finding[] {
  const generator = findGenerator(schema)
  if (!generator) {
    const problem = 'No generator block has provider = "prisma-boost".'
    return [error('missing-generator', schema.path, problem, 'Run "prisma-boost init".')]
  }
  const [output = DEFAULT_OUTPUT, variable] = setting(generator.block, 'output') ?? []
  if (variable !== undefined) {
    const problem = `The generator's output comes from ${variable}, so ${CONFIG_FILE} was not checked.`
    return [warning('unchecked-config', generator.file.path, problem, REGENERATE)]
  }
  const path = resolve(dirname(generator.file.path), output, CONFIG_FILE)
  if (!isFile(path)) return [error('missing-config', path, 'The config has not been generated.', REGENERATE)]

  const { text } = readText(path)
  const exported = (name: string) => new RegExp(`export const ${name}\\s*=\\s*["']?(\\w+)`).exec(text)?.[1]
  const blocks = schema.files.flatMap((file) => file.blocks)
  if (exported('schemaHash') !== schemaHash(blocks, generator.block.name)) {
    return [error('stale-config', path, 'The schema has changed since the config was generated.', REGENERATE)]
  }
  if (Number(exported('formatVersion')) > CONFIG_FORMAT) {
    return [error('stale-config', path, 'A later prisma-boost generated the config.', REGENERATE)]
  }
  return []
}
