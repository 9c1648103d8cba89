import { spawnSync } from 'node:child_process'
import { existsSync, readdirSync } from 'node:fs'
import { extname, join, resolve } from 'node:path'
import type { Context } from './command.ts'
import { FileProblem } from './finding.ts'
import { findPackage, readManifest } from './packages.ts'
import { section } from './wrangler-file.ts'

/** Absolute paths. Each is absent where Prisma would use its default. */
export interface PrismaPaths {
  readonly schema?: string | undefined
  readonly migrations?: string | undefined
}

const LOAD_TIMEOUT_MS = 60_000
const OR_FLAGS = 'or name the files with --schema and --migrations.'

const loaded = new WeakMap<Context, PrismaPaths | FileProblem>()

/** The paths in the app's Prisma config, which its own Prisma loads once for each command. */
export function prismaPaths(context: Context): PrismaPaths {
  const result = loaded.get(context) ?? load(context)
  loaded.set(context, result)
  if (result instanceof FileProblem) throw result
  return result
}

function load({ cwd, env }: Context): PrismaPaths | FileProblem {
  const file = likelyConfig(cwd)
  const prisma = findPackage(cwd, 'prisma') ?? findPackage(import.meta.dirname, 'prisma')
  if (!file) return prisma?.version.startsWith('6.') ? manifestPaths(cwd) : {}
  const problem = (cause: string, fix: string): FileProblem =>
    new FileProblem('prisma-config', file, cause, `${fix}, ${OR_FLAGS}`)
  if (!prisma) return problem('Only Prisma can load this file, and it is not installed.', 'Install prisma@7')

  // The config is the app's code. In this process, its dotenv would print into our output and change our variables.
  const script = join(import.meta.dirname, `prisma-config-loader${extname(import.meta.filename)}`)
  const { output } = spawnSync(process.execPath, [script, prisma.folder], {
    cwd,
    env,
    stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
    timeout: LOAD_TIMEOUT_MS,
  })
  const reply: PrismaPaths & { failure?: string } = JSON.parse(
    output?.[3]?.toString() || '{ "failure": "it ended its process, or took over a minute" }',
  )
  if (reply.failure === undefined) return reply
  return problem(`Prisma cannot load this file (${reply.failure}).`, 'Make "prisma validate" pass')
}

/** Most of a second goes to loading Prisma, so it is asked only where a name suggests a config. */
function likelyConfig(cwd: string): string | undefined {
  const find = (folder: string, pattern: RegExp): string | undefined => {
    const name = existsSync(folder) && readdirSync(folder).find((each) => pattern.test(each))
    return name ? join(folder, name) : undefined
  }
  return find(cwd, /^prisma7?\.config\b/) ?? find(join(cwd, '.config'), /^prisma/)
}

/** Prisma 6 also reads package.json. */
function manifestPaths(cwd: string): PrismaPaths {
  const { schema } = section(readManifest(cwd).prisma)
  return typeof schema === 'string' ? { schema: resolve(cwd, schema) } : {}
}
