import { existsSync, readdirSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { type Block, parseSchema, setting } from '../generator/schema-text.ts'
import type { Flag, Input } from './command.ts'
import { FileProblem } from './finding.ts'
import { prismaPaths } from './prisma-config.ts'
import { isFile, readText, type TextFile } from './text-file.ts'

export const SCHEMA_FLAG: Flag = {
  value: 'path',
  help: 'The schema file or folder (default: where Prisma looks)',
}

const DEFAULT_PATHS = ['schema.prisma', 'prisma/schema.prisma']

export interface SchemaFile extends TextFile {
  readonly blocks: readonly Block[]
}

export interface Schema {
  readonly path: string
  readonly files: readonly SchemaFile[]
}

export function loadSchema(input: Input): Schema {
  const path = findSchema(input)
  const paths = existsSync(path) && !isFile(path) ? schemaFilesIn(path) : [path]
  const files = paths.map(readText).map((file) => ({ ...file, blocks: parseSchema(file.text) }))
  if (!files.some(({ blocks }) => blocks.some(({ kind }) => kind === 'datasource'))) {
    const fix = 'Run "prisma validate", or pass the whole schema with --schema.'
    throw new FileProblem('missing-schema', path, 'No datasource block can be read here.', fix)
  }
  return { path, files }
}

/** Nothing if it cannot be read, for a caller that leaves saying so to another. */
export function trySchema(input: Input): Schema | undefined {
  try {
    return loadSchema(input)
  } catch (error) {
    if (error instanceof FileProblem) return undefined
    throw error
  }
}

export function providerOf({ files }: Schema): string {
  const datasource = files.flatMap((file) => file.blocks).find(({ kind }) => kind === 'datasource')
  const [provider = ''] = setting(datasource as Block, 'provider') ?? []
  return provider === 'postgres' ? 'postgresql' : provider
}

/** Our generator block, whether its provider is the package's name or a path to its executable. */
export function findGenerator({ files }: Schema): { file: SchemaFile; block: Block } | undefined {
  const isOurs = (block: Block): boolean =>
    block.kind === 'generator' &&
    /prisma-boost|(cli|generator)[\\/]bin\.[jt]s/.test(setting(block, 'provider')?.[0] ?? '')
  return files.flatMap((file) => file.blocks.filter(isOurs).map((block) => ({ file, block })))[0]
}

function findSchema(input: Input): string {
  const { cwd, one } = input
  const given = one('schema')
  if (given) return resolve(cwd, given)
  const found = prismaPaths(input).schema ?? DEFAULT_PATHS.map((path) => join(cwd, path)).find(existsSync)
  if (found) return found
  throw new FileProblem('missing-schema', cwd, 'There is no Prisma schema here.', 'Name it with --schema.')
}

function schemaFilesIn(folder: string): string[] {
  return readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.prisma'))
    .map((name) => join(folder, name))
    .filter(isFile)
    .sort()
}
