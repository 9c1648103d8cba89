import { createRequire } from 'node:module'
import { join } from 'node:path'
import { POLL } from '../../capture/postgres-names.ts'
import { type CapturedTable, capturedTables } from '../../capture/tables.ts'
import type { Input } from '../command.ts'
import { error, type Finding, warning } from '../finding.ts'
import { nameOf, normalise } from '../migrations/replay.ts'
import { providerOf, type Schema } from '../schema-files.ts'
import { captureSchemaOf, declaresLog } from './capture-schema.ts'
import { type ReadMigration, readHistory } from './history.ts'
import { findMigrationFolder } from './migration-folder.ts'
import { describeUncapturable, UNCAPTURABLE_FIX, uncapturableAmong } from './uncapturable.ts'

const FIX = 'Run "prisma-boost capture --write", and apply the migration.'
const SWITCHES_TRIGGERS = / (?:disable|enable) trigger (?:all|user|_prisma_boost)/
const INDEX_CHANGE = /\b(?:create unique|drop) index (?:if (?:not )?exists )?(\S+)(?: on (\S+) (\([^;]*))?/g

/** Nothing, unless a migration has installed capture. */
export function checkCapture(schema: Schema, input: Input): Finding[] {
  const folder = findMigrationFolder(input, schema, providerOf(schema))
  const { installed, all, later } = readHistory(folder)
  if (!installed) return []
  const described = captureSchemaOf(schema)
  const unseen = uncapturableAmong(capturedTables(described), all, described.provider)
  const tables = capturedTables(described).filter(({ tag }) => !unseen.some(({ table }) => table.tag === tag))
  // A view that is a model has a finding of its own.
  const findings = unseen
    .filter(({ kind }) => kind !== 'a view')
    .map((each) => warning('capture-unseen', each.path, describeUncapturable(each), UNCAPTURABLE_FIX))
  const switching = later.find(({ sql }) => SWITCHES_TRIGGERS.test(normalise(sql, described.provider)))
  const outdated = tables.filter(({ tag }) => !installed.sql.includes(tag)).map(({ name }) => name)
  const rebuilding = later.find(({ sql }) => tables.some(({ name }) => dropsTable(sql, name)))
  if (outdated.length > 0) {
    const problem = `Capture's triggers are older than the schema of ${outdated.join(', ')}, so reads will bypass the cache.`
    findings.push(error('capture-outdated', installed.path, problem, FIX))
  } else if (rebuilding) {
    const problem =
      "This migration came after capture's, and drops a table with its triggers, so reads will bypass the cache."
    findings.push(error('capture-outdated', rebuilding.path, problem, FIX))
  } else if (switching) {
    const problem =
      "This migration came after capture's, and disables or enables triggers, so reads of their tables will bypass the cache."
    findings.push(error('capture-outdated', switching.path, problem, FIX))
  } else if (described.provider === 'postgresql' && !installed.sql.includes(POLL)) {
    const problem =
      'These are the triggers of prisma-boost 0.2. They work, but cost more and can stop a logical replica.'
    findings.push(warning('capture-old-version', installed.path, problem, FIX))
  } else if (later[0]) {
    const problem =
      "This migration came after capture's. If it replaces a table, reads will bypass the cache."
    findings.push(warning('capture-not-last', later[0].path, problem, FIX))
  }
  if (described.provider === 'sqlite' && !declaresLog(schema)) {
    const problem =
      "The schema lacks capture's log. Prisma Migrate would drop it, and every write would then fail."
    findings.push(
      warning('capture-log-undeclared', schema.path, problem, 'Run "prisma-boost capture --write".'),
    )
  }
  if (described.provider !== 'sqlite') return findings
  const lineEnds = folder.layout === 'wrangler' ? checkLineEnds(installed, input) : []
  return [...findings, ...lineEnds, ...checkCollatedIndexes(all, tables)]
}

/** D1's API splits a trigger wrongly at CRLF. Wrangler sends LF instead from 4.124 on. */
function checkLineEnds({ sql, path }: ReadMigration, { cwd }: Input): Finding[] {
  if (!sql.includes('\r\n')) return []
  const [major = 0, minor = 0] = wranglerVersion(cwd).split('.').map(Number)
  if (major > 4 || (major === 4 && minor >= 124)) return []
  const problem =
    'It has CRLF line ends, so before Wrangler 4.124 "d1 migrations apply --remote" fails with "incomplete input".'
  const fix =
    'Install Wrangler 4.124 or later. Or save it with LF, and add "*.sql text eol=lf" to .gitattributes.'
  return [warning('capture-line-ends', path, problem, fix)]
}

/** Empty where the app has none of its own. */
function wranglerVersion(cwd: string): string {
  try {
    return (createRequire(join(cwd, 'package.json'))('wrangler/package.json') as { version: string }).version
  } catch {
    return ''
  }
}

/** The triggers look for a displaced row by the column's collation, and cannot know that of an index. */
function checkCollatedIndexes(
  migrations: readonly ReadMigration[],
  tables: readonly CapturedTable[],
): Finding[] {
  const findings = new Map<string, Finding>()
  for (const { path, sql } of migrations) {
    for (const [, index = '', table, columns = ''] of normalise(sql, 'sqlite').matchAll(INDEX_CHANGE)) {
      findings.delete(index)
      const captured = tables.find(({ name }) => nameOf(name) === table)
      if (!captured || !columns.includes(' collate ')) continue
      const problem = `The unique index ${index} on ${captured.name} has its own collation, so capture can miss a row that OR REPLACE displaces.`
      const fix = 'If other writers use OR REPLACE, move the COLLATE from the index to the column.'
      findings.set(index, warning('capture-collated-index', path, problem, fix))
    }
  }
  return [...findings.values()]
}

function dropsTable(sql: string, table: string): boolean {
  const dropped = sql.matchAll(/\bDROP\s+TABLE\s+(?:IF\s+EXISTS\s+)?(?:"?\w+"?\.)?(?:"([^"]+)"|(\w+))/gi)
  return [...dropped].some(([, quoted, bare]) => (quoted ?? bare)?.toLowerCase() === table.toLowerCase())
}
