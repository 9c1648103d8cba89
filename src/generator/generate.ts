import { mkdir, writeFile } from 'node:fs/promises'
import { join, resolve, sep } from 'node:path'
import type { GeneratorManifest, GeneratorOptions } from '@prisma/generator-helper'
import { CacheError } from '../../shards/util/errors.ts'
import { markCollatedTenants } from './collations.ts'
import { formatFor } from './exclusions.ts'
import { hiddenCascadeWarnings } from './hidden-cascades.ts'
import { describeModels } from './models.ts'
import { type Dialect, readRelations } from './relations.ts'
import { CONFIG_FILE, DEFAULT_OUTPUT, renderConfig } from './render.ts'
import { schemaHash } from './schema-hash.ts'
import { type Block, parseSchema, setting } from './schema-text.ts'
import { readSettings } from './settings.ts'
import { sqlFunctionsOf } from './sql-functions.ts'
import { assignTenancy, describeTenancy, tenancyWarnings } from './tenancy.ts'
import { learnTuning, readBudget, wantsTuning } from './tuning.ts'

export const MANIFEST = {
  prettyName: 'prisma-boost',
  defaultOutput: DEFAULT_OUTPUT,
} satisfies GeneratorManifest

/** Writes the config module for the schema that `prisma generate` has loaded. */
export async function generate(options: GeneratorOptions): Promise<void> {
  const settings = readSettings(options.generator.config)
  const monthlyBudgetUsd = readBudget(process.env)
  const blocks = parseSchema(options.datamodel)
  const directory = outputDirectory(options, blocks)
  const dialect = dialectOf(options, blocks)
  const relations = readRelations(blocks, dialect)
  const declared = options.dmmf.datamodel.models
  const assigned = assignTenancy(describeModels(declared, blocks, relations), settings)
  const models = markCollatedTenants(assigned, declared, options.schemaPath)
  const names = new Set(models.map(({ name }) => name))
  const { caps, affinity, summary } = await learnTuning(process.env, names)

  const source = renderConfig({
    formatVersion: formatFor(models),
    schemaHash: schemaHash(blocks, options.generator.name),
    ...dialect,
    contextFreeReads: settings.contextFreeReads,
    models,
    caps,
    affinity,
    monthlyBudgetUsd,
    ...sqlFunctionsOf(dialect.provider),
  })
  await mkdir(directory, { recursive: true })
  await writeFile(join(directory, CONFIG_FILE), source)

  const warnings = [...hiddenCascadeWarnings(relations, names), ...tenancyWarnings(models, settings)].map(
    (warning) => `warning: ${warning}`,
  )
  const tuning = wantsTuning(process.env) ? [summary] : []
  const budget = monthlyBudgetUsd === null ? [] : [`monthly budget: $${monthlyBudgetUsd}`]
  // Prisma reserves a generator's stderr for its own protocol.
  for (const line of [...describeTenancy(models), ...tuning, ...budget, ...warnings]) {
    console.log(`prisma-boost: ${line}`)
  }
}

/** Refuses a folder that `prisma-client`, which clears its output, would empty right after us. */
function outputDirectory({ generator, otherGenerators }: GeneratorOptions, blocks: readonly Block[]): string {
  const directory = resolve(generator.output?.value ?? DEFAULT_OUTPUT)
  const order = blocks.filter(({ kind }) => kind === 'generator').map(({ name }) => name)
  const eraser = otherGenerators.find(
    ({ name, provider, output }) =>
      provider.value === 'prisma-client' &&
      order.indexOf(name) > order.indexOf(generator.name) &&
      output?.value &&
      (directory + sep).startsWith(resolve(output.value) + sep),
  )
  if (!eraser) return directory
  throw new CacheError(
    'INVALID_OPTION',
    `generator ${eraser.name} runs next and would delete ${CONFIG_FILE}. ` +
      `Move the "generator ${generator.name}" block below it, or give it another output folder.`,
  )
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
