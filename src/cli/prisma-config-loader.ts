/** A process that loads the working folder's config with the Prisma in a given folder, and replies on descriptor 3. */
import { writeSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'

interface Loader {
  loadConfigFromFile(options: { configRoot: string }): Promise<{
    config?: { schema?: string; migrations?: { path?: string } }
    error?: { _tag: string; error?: unknown }
  }>
}

/** Any other message may quote the config's values, among them the database's password. */
const SAFE_TO_SHOW =
  /(?:Cannot resolve|Missing required) environment variable: \w+|Cannot find (?:module|package) '[^']*'/

function reply(message: object): void {
  writeSync(3, JSON.stringify(message))
  // The config may have left a connection or a timer open.
  process.exit()
}

const fail = (cause: unknown, kind: string): void =>
  reply({ failure: SAFE_TO_SHOW.exec(String(cause))?.[0] ?? kind })

try {
  const loader: Loader = createRequire(join(process.argv[2] ?? '', 'package.json'))('@prisma/config')
  const { config, error } = await loader.loadConfigFromFile({ configRoot: process.cwd() })
  if (error?._tag === 'ConfigFileSyntaxError') fail(error.error, 'its default export is not a valid config')
  else if (error) fail(error.error, 'it has a syntax error, or it threw')
  else reply({ schema: config?.schema, migrations: config?.migrations?.path })
} catch (cause) {
  fail(cause, 'this version of Prisma has no loader that prisma-boost knows')
}
