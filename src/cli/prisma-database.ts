/** Which of the databases in a Wrangler file is Prisma's. */
import { existsSync, readdirSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { attribute, type Block, literals } from '../generator/schema-text.ts'
import { sourceMatches } from './app-source.ts'
import { type Flag, type Input, UsageError } from './command.ts'
import { Ambiguity } from './finding.ts'
import { MigratedDatabase, nameOf } from './migrations/replay.ts'
import { providerOf, type Schema } from './schema-files.ts'
import { isFile, readText } from './text-file.ts'
import { list, type Section, section, type WranglerFile, workersOf } from './wrangler-file.ts'

export const DATABASE_FLAG: Flag = {
  value: 'binding',
  help: "Prisma's D1 or Hyperdrive binding, where the Worker has several",
}

const KINDS = ['d1_databases', 'hyperdrive']

/** The file as if it bound no database but Prisma's. Its text is unchanged. */
export function withPrismaDatabase(
  app: WranglerFile,
  schema: Schema | undefined,
  input: Input,
): WranglerFile {
  const kinds = schema ? [providerOf(schema) === 'sqlite' ? 'd1_databases' : 'hyperdrive'] : KINDS
  const byWorker = workersOf(app.root).map((worker) =>
    kinds.flatMap((kind) => list(worker[kind]).map(section)),
  )
  const mustChoose = input.has('database') || byWorker.some((databases) => databases.length > 1)
  const chosen = mustChoose ? choose(byWorker.flat(), app, schema, input) : undefined
  const isKept = (kind: string, database: unknown): boolean =>
    kinds.includes(kind) && (chosen === undefined || section(database).binding === chosen)

  const narrow = (worker: Section): Section => ({
    ...worker,
    ...Object.fromEntries(
      KINDS.map((kind) => [kind, list(worker[kind]).filter((each) => isKept(kind, each))]),
    ),
    ...(worker.previews !== undefined && { previews: narrow(section(worker.previews)) }),
  })
  const environments = Object.entries(section(app.root.env)).map(([name, each]) => [
    name,
    narrow(section(each)),
  ])
  return { ...app, root: { ...narrow(app.root), env: Object.fromEntries(environments) } }
}

export const migrationsFolderOf = ({ path }: WranglerFile, database: Section): string =>
  resolve(dirname(path), String(database.migrations_dir ?? 'migrations'))

/** The one binding that all the evidence points to. */
function choose(databases: Section[], app: WranglerFile, schema: Schema | undefined, input: Input): string {
  const namesOf = (some: Section[]): string[] => [...new Set(some.map(({ binding }) => String(binding)))]
  const names = namesOf(databases)
  const given = input.one('database')
  if (given !== undefined) {
    if (names.includes(given)) return given
    const known = names.join(', ') || 'none'
    throw new UsageError(
      `the schema's database cannot be "${given}". The bindings of its kind are: ${known}.`,
    )
  }
  const evidence = [
    names.filter((name) => isGivenToAdapter(name, app)),
    namesOf(databases.filter((each) => schema && createsEveryTable(migrationsFolderOf(app, each), schema))),
  ].filter((some) => some.length > 0)
  const [first, second] = names.filter((name) => evidence.every((some) => some.includes(name)))
  if (first !== undefined && second === undefined) return first
  const problem = `It is not clear which of ${names.join(', ')} is Prisma's database.`
  throw new Ambiguity('ambiguous-database', app.path, problem, 'Name its binding with --database.')
}

/** As in `new PrismaD1(env.DB)` or `new PrismaPg({ connectionString: env.PG.connectionString })`. */
const isGivenToAdapter = (binding: string, { path }: WranglerFile): boolean =>
  /^\w+$/.test(binding) &&
  sourceMatches(dirname(path), new RegExp(String.raw`\bnew Prisma(?!Client)\w+\([^)]*\b${binding}\b`))

function createsEveryTable(folder: string, schema: Schema): boolean {
  if (providerOf(schema) !== 'sqlite' || !existsSync(folder) || isFile(folder)) return false
  const database = new MigratedDatabase('sqlite')
  for (const name of readdirSync(folder, { recursive: true, encoding: 'utf8' }).sort()) {
    const path = join(folder, name)
    if (name.endsWith('.sql') && isFile(path)) database.apply(readText(path).text, path)
  }
  return schema.files
    .flatMap(({ blocks }) => blocks)
    .filter(
      ({ kind, statements }) => kind === 'model' && !statements.some((each) => attribute(each, '@@ignore')),
    )
    .every((model) => database.tables.has(nameOf(tableOf(model))))
}

function tableOf({ name, statements }: Block): string {
  const [mapped] = statements.flatMap((each) =>
    literals([...(attribute(each, '@@map')?.args.values() ?? [])][0]),
  )
  return mapped ?? name
}
