import { mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { GeneratorManifest, GeneratorOptions } from '@prisma/generator-helper'
import { CacheError } from '../../shards/errors.ts'
import { CONFIG_FORMAT } from '../analysis/config.ts'
import { hiddenCascadeWarnings } from './hidden-cascades.ts'
import { describeModels } from './models.ts'
import { type Dialect, readRelations } from './relations.ts'
import { CONFIG_FILE, renderConfig } from './render.ts'
import { schemaHash } from './schema-hash.ts'
import { type Block, parseSchema, setting } from './schema-text.ts'
import { readSettings } from './settings.ts'
import { assignTenancy, describeTenancy } from './tenancy.ts'

export const MANIFEST = {
  prettyName: 'prisma-boost',
  defaultOutput: './generated',
} satisfies GeneratorManifest

/** Writes the config module for the schema that `prisma generate` has loaded. */
export async function generate(options: GeneratorOptions): Promise<void> {
  const settings = readSettings(options.generator.config)
  const blocks = parseSchema(options.datamodel)
  const dialect = dialectOf(options, blocks)
  const relations = readRelations(blocks, dialect)
  const models = assignTenancy(describeModels(options.dmmf.datamodel.models, blocks, relations), settings)
  const names = new Set(models.map(({ name }) => name))

  const source = renderConfig({
    formatVersion: CONFIG_FORMAT,
    schemaHash: schemaHash(blocks, options.generator.name),
    ...dialect,
    contextFreeReads: settings.contextFreeReads,
    models,
    caps: {},
    affinity: [],
    monthlyBudgetUsd: null,
  })
  const directory = options.generator.output?.value ?? MANIFEST.defaultOutput
  await mkdir(directory, { recursive: true })
  await writeFile(join(directory, CONFIG_FILE), source)

  const warnings = hiddenCascadeWarnings(relations, names).map((warning) => `warning: ${warning}`)
  // Prisma reserves a generator's stderr for its own protocol.
  for (const line of [...describeTenancy(models), ...warnings]) console.log(`prisma-boost: ${line}`)
}

function dialectOf({ datasources }: GeneratorOptions, blocks: readonly Block[]): Dialect {
  const provider = datasources[0]?.activeProvider
  const block = blocks.find(({ kind }) => kind === 'datasource')
  if (!provider || !block) throw new CacheError('INVALID_OPTION', 'the schema has no datasource block.')
  return {
    provider,
    relationMode: setting(block, 'relationMode')?.[0] === 'prisma' ? 'prisma' : 'foreignKeys',
  }
}
