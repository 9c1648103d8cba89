import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, relative } from 'node:path'
import { LOG_MODEL, withoutLogModel } from '../../capture/install/sqlite.ts'
import { installStatements, removeStatements } from '../../capture/install/statements.ts'
import { assertOffered, capturedTables } from '../../capture/tables.ts'
import type { Command, Input } from '../command.ts'
import { FileProblem } from '../finding.ts'
import { DATABASE_FLAG } from '../prisma-database.ts'
import { findGenerator, loadSchema, SCHEMA_FLAG, type Schema, type SchemaFile } from '../schema-files.ts'
import { appendParagraph } from '../text-file.ts'
import { CONFIG_FLAG } from '../wrangler-file.ts'
import { captureSchemaOf, declaresLog } from './capture-schema.ts'
import { readHistory } from './history.ts'
import { findMigrationFolder, MIGRATIONS_FLAG, nextMigrationPath } from './migration-folder.ts'
import { describeUncapturable, uncapturableAmong } from './uncapturable.ts'

/** These become SQL comments. They have no quotes or semicolons, which a script's splitter could trip over. */
const D1_WARNING = [
  'Warning: D1 counts the rows that triggers write. With capture, every D1 client other than the cached one',
  'sees a higher count from updateMany, deleteMany, createMany and raw SQL, and in meta.changes.',
  'Prisma checks such counts itself, so without the cache a nested connect can fail with P2018. Give a seed script',
  'or another service withCache(client, { config, capture: true, enabled: false }), which only corrects them.',
]
const RUN_AGAIN = 'Run `prisma-boost capture --write` again after each migration that changes a table.'
const ADD_MODEL = 'Add this to the schema, or Prisma Migrate will drop the log (--write does so):'

export const capture: Command = {
  summary: 'Print the SQL that lets the cache see writes made elsewhere, or add it as a migration',
  flags: {
    schema: SCHEMA_FLAG,
    write: { help: 'Add it as a migration' },
    remove: { help: 'Give the SQL that undoes it all' },
    migrations: MIGRATIONS_FLAG,
    config: CONFIG_FLAG,
    database: DATABASE_FLAG,
  },
  run(input) {
    const schema = loadSchema(input)
    const described = captureSchemaOf(schema)
    assertOffered(described.provider)
    const isSqlite = described.provider === 'sqlite'
    const isRemoving = input.has('remove')
    const folder = findMigrationFolder(input, schema, described.provider)
    const history = readHistory(folder)
    const unseen = isRemoving
      ? []
      : uncapturableAmong(capturedTables(described), history.all, described.provider)
    // PostgreSQL's script looks for itself.
    const skipped = isSqlite ? unseen.map(({ table }) => table.name) : []
    const statements = isRemoving
      ? removeStatements(described, history.triggers)
      : installStatements(described, history.triggers, skipped)
    const warning = [...unseen.map(describeUncapturable), ...(isSqlite && !isRemoving ? D1_WARNING : [])]
    const notes = isRemoving
      ? ['Removes the change capture of prisma-boost.']
      : ['Change capture for prisma-boost.', RUN_AGAIN]
    if (!input.has('write')) {
      const model =
        isSqlite && !isRemoving && !declaresLog(schema) ? [ADD_MODEL, ...LOG_MODEL.split('\n').slice(1)] : []
      return { ok: true, data: { statements }, text: script([...notes, ...warning, ...model], statements) }
    }

    const edited = isSqlite ? editSchema(schema, isRemoving) : undefined
    const isCurrent =
      !isRemoving &&
      history.later.length === 0 &&
      statements.every(
        (statement) =>
          statement.startsWith('DROP') || history.installed?.sql.replaceAll('\r\n', '\n').includes(statement),
      )
    const title = isRemoving ? 'remove_prisma_boost_capture' : 'prisma_boost_capture'
    const path = isCurrent ? undefined : nextMigrationPath(folder, title, new Date())
    if (path) {
      mkdirSync(dirname(path), { recursive: true })
      writeFileSync(path, `${script([...notes, ...warning], statements)}\n`, { flag: 'wx' })
    }
    const apply =
      folder.layout === 'wrangler' ? 'wrangler d1 migrations apply <database>' : 'prisma migrate dev'
    const again = `${folder.layout === 'wrangler' ? 'wrangler d1 execute <database>' : 'prisma db execute'} --file ${shown(input, history.installed?.path ?? '')}`
    const option = isRemoving ? 'Take `capture` out of the options first.' : 'Then set `capture: true`.'
    const lines = [
      path
        ? `Wrote ${shown(input, path)}. Apply it with "${apply}". ${option}`
        : `The last migration is up to date. If the database has lost triggers since, run its SQL again: ${again}`,
      ...(edited
        ? [
            `${isRemoving ? 'Removed the model PrismaBoostLog from' : 'Added the ignored model PrismaBoostLog to'} ${shown(input, edited)}.`,
          ]
        : []),
      ...warning,
    ]
    const written = [path, edited].flatMap((file) => (file ? shown(input, file) : []))
    return { ok: true, data: { statements, written }, text: lines.join('\n') }
  },
}

const shown = ({ cwd }: Input, path: string): string => relative(cwd, path)

function script(comments: readonly string[], statements: readonly string[]): string {
  const header = comments.map((line) => `-- ${line}`.trimEnd()).join('\n')
  return [header, ...statements.map((statement) => `${statement};`)].join('\n\n')
}

/** Adds or removes the log's model, and gives the path of the file if that changed it. */
function editSchema(schema: Schema, isRemoving: boolean): string | undefined {
  if (isRemoving !== declaresLog(schema)) return undefined
  const holder = schema.files.find(({ text }) => withoutLogModel(text) !== text)
  const file = isRemoving ? holder : (findGenerator(schema)?.file ?? (schema.files[0] as SchemaFile))
  if (!file) return undefined
  if (!file.lossless) {
    throw new FileProblem(
      'unreadable-file',
      file.path,
      'It is not UTF-8, so editing would damage it.',
      'Save it as UTF-8.',
    )
  }
  const text = isRemoving ? withoutLogModel(file.text) : appendParagraph(file.text, LOG_MODEL)
  writeFileSync(file.path, (file.hasBom ? '\uFEFF' : '') + text)
  return file.path
}
