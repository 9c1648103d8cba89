import type { CacheConfig } from '../../src/analysis/schema/config.ts'
import { captureSchemaOf } from '../../src/cli/capture/capture-schema.ts'
import { parseSchema } from '../../src/generator/schema-text.ts'

/** A config for these models, with no `prisma generate`. It has what capture needs, and no defaults or native types. */
export function describeSchema(provider: string, models: string, settings = ''): CacheConfig {
  const text = `datasource db {\nprovider = "${provider}"\n}
generator cache {\nprovider = "prisma-boost"\n${settings}\n}\n${models}`
  const file = { path: '', text, hasBom: false, lossless: true, blocks: parseSchema(text) }
  return {
    ...captureSchemaOf({ path: '', files: [file] }),
    formatVersion: 1,
    schemaHash: '',
    relationMode: 'foreignKeys',
    contextFreeReads: 'cache',
    caps: {},
    affinity: [],
    monthlyBudgetUsd: null,
  }
}

/** Each call to D1 is a round trip to workerd, and takes a script of up to 100 KB. */
export async function runScript(d1: D1Database, statements: readonly string[]): Promise<void> {
  for (let start = 0; start < statements.length; start += 50)
    await d1.prepare(statements.slice(start, start + 50).join(';\n')).run()
}
