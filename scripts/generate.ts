/** Runs `prisma generate` for each folder of prisma/ whose inputs changed, or for the folders named. */
import { execFile } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, globSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { promisify } from 'node:util'

const root = join(import.meta.dirname, '..')
const SHARED_INPUTS = [
  'src/generator/*.ts',
  'src/analysis/schema/config.ts',
  'src/telemetry/{amount,auto-caps}.ts',
  'node_modules/prisma/package.json',
]

// The fixtures must not vary with the developer's Cloudflare account.
const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('CF_'))
const env = {
  ...Object.fromEntries(inherited),
  // The schemas start the generator as `node bin.ts`, which needs a Node that reads TypeScript.
  PATH: [dirname(process.execPath), process.env.PATH].join(process.platform === 'win32' ? ';' : ':'),
  // Generating never starts the schema engine, and naming any executable stops Prisma downloading it.
  PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
  CHECKPOINT_DISABLE: '1',
}

function fingerprint(folder: string): string {
  const hash = createHash('sha256')
  for (const file of globSync([`${folder}/*.prisma`, ...SHARED_INPUTS], { cwd: root }).sort()) {
    hash.update(file).update(readFileSync(join(root, file)))
  }
  return hash.digest('hex')
}

async function generate(folder: string): Promise<void> {
  const stamp = join(root, folder, 'generated', '.inputs')
  const inputs = fingerprint(folder)
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === inputs) return
  const prisma = join(root, 'node_modules/prisma/build/index.js')
  // A provider's relative path is resolved against the working directory.
  const options = { cwd: join(root, folder), env }
  try {
    await promisify(execFile)(process.execPath, [prisma, 'generate', '--schema', 'schema.prisma'], options)
    writeFileSync(stamp, inputs)
    console.log(`Generated ${folder}`)
  } catch (error) {
    console.error(`Could not generate ${folder}: ${error instanceof Error ? error.message : error}`)
    process.exitCode = 1
  }
}

const wanted = process.argv.slice(2)
const folders = globSync('prisma/*/schema.prisma', { cwd: root }).map((schema) => dirname(schema))
const missing = wanted.find((name) => !folders.some((folder) => basename(folder) === name))
if (missing) throw new Error(`There is no prisma/${missing}/schema.prisma`)
await Promise.all(
  folders.filter((folder) => wanted.length === 0 || wanted.includes(basename(folder))).map(generate),
)
