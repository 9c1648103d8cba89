import { basename, join, resolve } from 'node:path'
import { type ParseError, parse as parseJsonc, printParseErrorCode } from 'jsonc-parser'
import { parse as parseToml, TomlError } from 'smol-toml'
import type { Flag, Input } from './command.ts'
import { FileProblem } from './finding.ts'
import { isFile, readText, type TextFile } from './text-file.ts'

export const BINDING = 'EPOCH_COORDINATOR'
export const CLASS_NAME = 'EpochCoordinator'

export const CONFIG_FLAG: Flag = {
  value: 'path',
  help: 'The Wrangler file (default: the one in this folder)',
}

/** In Wrangler's own order of preference. */
const FILE_NAMES = ['wrangler.json', 'wrangler.jsonc', 'wrangler.toml']

/** A table of the file. Nothing about its values is known, so each is checked where it is used. */
export type Section = Readonly<Record<string, unknown>>

export interface WranglerFile extends TextFile {
  readonly format: 'toml' | 'json'
  readonly root: Section
}

export function loadWrangler({ cwd, one }: Input): WranglerFile {
  const given = one('config')
  const path = given ? resolve(cwd, given) : FILE_NAMES.map((name) => join(cwd, name)).find(isFile)
  if (!path) {
    const problem = 'There is no wrangler.toml, wrangler.jsonc or wrangler.json here.'
    throw new FileProblem('missing-wrangler', cwd, problem, 'Name it with --config.')
  }
  const file = parseWrangler(readText(path))
  if (isWrangler(file)) return file
  const problem = 'This is not a Wrangler file: it has no compatibility_date.'
  throw new FileProblem('missing-wrangler', path, problem, 'Name the right one with --config.')
}

/** Any name is allowed, and package.json has `name` and `main` too, so the date is what tells them apart. */
function isWrangler({ path, root }: WranglerFile): boolean {
  return /wrangler/i.test(basename(path)) || workersOf(root).some((worker) => 'compatibility_date' in worker)
}

export function isPages(worker: Section): boolean {
  return worker.pages_build_output_dir !== undefined && worker.main === undefined
}

export function exportLine(className: string): string {
  const alias = className === CLASS_NAME ? '' : ` as ${className}`
  return `export { ${CLASS_NAME}${alias} } from 'prisma-boost/coordinator'`
}

export function parseWrangler(file: TextFile): WranglerFile {
  const format = /\.jsonc?$/i.test(file.path) ? 'json' : 'toml'
  return { ...file, format, root: section(format === 'json' ? readJson(file) : readToml(file)) }
}

export function section(value: unknown): Section {
  return typeof value === 'object' && value !== null && !Array.isArray(value) ? (value as Section) : {}
}

export function list(value: unknown): readonly unknown[] {
  return Array.isArray(value) ? value : []
}

/** The top level, and then each environment. */
export function workersOf(root: Section): Section[] {
  return [root, ...Object.values(section(root.env)).map(section)]
}

/** The binding with our name, or else one to our class under another. */
export function findBinding(worker: Section): Section | undefined {
  const bindings = list(section(worker.durable_objects).bindings).map(section)
  return (
    bindings.find(({ name }) => name === BINDING) ??
    bindings.find(({ class_name }) => class_name === CLASS_NAME)
  )
}

/** The backend that a class has once every migration has run. A transferred class keeps one we cannot see. */
export function storageOf(
  worker: Section,
  className: string,
): 'sqlite' | 'key-value' | 'unknown' | undefined {
  const declared = section(section(worker.exports)[className])
  if (declared.type === 'durable-object' && declared.storage !== undefined) {
    return declared.storage === 'sqlite' ? 'sqlite' : 'key-value'
  }
  const classes = new Map<unknown, ReturnType<typeof storageOf>>()
  for (const migration of list(worker.migrations).map(section)) {
    for (const name of list(migration.deleted_classes)) classes.delete(name)
    for (const name of list(migration.new_classes)) classes.set(name, 'key-value')
    for (const name of list(migration.new_sqlite_classes)) classes.set(name, 'sqlite')
    for (const { to } of list(migration.transferred_classes).map(section)) classes.set(to, 'unknown')
    for (const { from, to } of list(migration.renamed_classes).map(section)) {
      classes.set(to, classes.get(from))
      classes.delete(from)
    }
  }
  return classes.get(className)
}

/** `exports` and `migrations` are two ways to declare Durable Objects, and a file may use only one. */
export function usesExports(worker: Section): boolean {
  return Object.values(section(worker.exports)).some((entry) => section(entry).type === 'durable-object')
}

function readJson(file: TextFile): unknown {
  const errors: ParseError[] = []
  const value = parseJsonc(file.text, errors, { allowTrailingComma: true })
  const [first] = errors
  if (!first) return value
  throw syntaxProblem(
    file,
    file.text.slice(0, first.offset).split('\n').length,
    printParseErrorCode(first.error),
  )
}

function readToml(file: TextFile): unknown {
  try {
    return parseToml(file.text, { integersAsBigInt: 'asNeeded' })
  } catch (cause) {
    if (!(cause instanceof TomlError)) throw cause
    // The rest of the message quotes the file, which may hold secrets.
    throw syntaxProblem(file, cause.line, cause.message.split('\n')[0] as string)
  }
}

function syntaxProblem(file: TextFile, line: number, reason: string): FileProblem {
  const problem = `Line ${line} cannot be parsed (${reason}).`
  return new FileProblem('unreadable-file', file.path, problem, likelyFix(file, line))
}

/** Names the causes that an editor does not show. */
function likelyFix({ text, lossless }: TextFile, line: number): string {
  const source = text.split('\n')[line - 1] ?? ''
  if (text.trim() === '') return 'The file is empty: restore it.'
  if (!lossless && source.includes('\uFFFD')) return 'The line is not UTF-8: save the file as UTF-8.'
  if (/\r(?!$)/.test(source)) return 'Lines end in a bare CR: save the file with LF or CRLF.'
  if (/[^\S \t\r]|\p{Cf}/u.test(source))
    return 'The line has a no-break space or an invisible character: retype it.'
  return 'Correct the syntax.'
}
