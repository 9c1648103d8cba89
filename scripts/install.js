// Installs the locked dependencies unless they are there already. This is plain JavaScript because it runs
// before the `node` dev dependency has brought a Node that reads TypeScript.
import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

const root = join(import.meta.dirname, '..')
const readJson = (path) => JSON.parse(readFileSync(join(root, path), 'utf8'))

function isInstalled([path, { version, optional }]) {
  const manifest = join(path, 'package.json')
  if (path === '' || optional) return true
  return existsSync(join(root, manifest)) && readJson(manifest).version === version
}

// The `node` package gets its binary from an install script, which an earlier install may have skipped.
const hasNode = existsSync(join(root, 'node_modules/node/bin'))

if (!hasNode || !Object.entries(readJson('package-lock.json').packages).every(isInstalled)) {
  // Naming any executable stops Prisma downloading a schema engine, which nothing here starts.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath }
  // Some tools warn that they want a newer Node than the system's. They get it from the `node` package.
  const command = 'npm ci --include=dev --loglevel=error --no-audit --no-fund'
  process.exitCode = spawnSync(command, { cwd: root, env, shell: true, stdio: 'inherit' }).status ?? 1
}
