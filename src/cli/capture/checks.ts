import { type CapturedTable, capturedTables } from '../../capture/tables.ts'
import type { Input } from '../command.ts'
import { error, type Finding, warning } from '../finding.ts'
import { nameOf, normalise } from '../migrations/replay.ts'
import { providerOf, type Schema } from '../schema-files.ts'
import { captureSchemaOf, declaresLog } from './capture-schema.ts'
import { type ReadMigration, readHistory } from './history.ts'
import { findMigrationFolder } from './migration-folder.ts'

const FIX = 'Run "prisma-boost capture --write", and apply the migration.'
const INDEX_CHANGE = /\b(?:create unique|drop) index (?:if (?:not )?exists )?(\S+)(?: on (\S+) (\([^;]*))?/g

/** Nothing, unless a migration has installed capture. */
export function checkCapture(schema: Schema, input: Input): Finding[] {
  const { installed, all, later } = readHistory(findMigrationFolder(input, schema, providerOf(schema)))
  if (!installed) return []
  const described = captureSchemaOf(schema)
  const tables = capturedTables(described)
  const findings: Finding[] = []
  const outdated = tables.filter(({ tag }) => !installed.sql.includes(tag)).map(({ name }) => name)
  const rebuilding = later.find(({ sql }) => tables.some(({ name }) => dropsTable(sql, name)))
  if (outdated.length > 0) {
    const problem = `Capture's triggers are older than the schema of ${outdated.join(', ')}, so reads will bypass the cache.`
    findings.push(error('capture-outdated', installed.path, problem, FIX))
  } else if (rebuilding) {
    const problem =
      "This migration came after capture's, and drops a table with its triggers, so reads will bypass the cache."
    findings.push(error('capture-outdated', rebuilding.path, problem, FIX))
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
  return described.provider === 'sqlite' ? [...findings, ...checkCollatedIndexes(all, tables)] : findings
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
