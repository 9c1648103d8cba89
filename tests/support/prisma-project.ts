import { execFile } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { delimiter, dirname, join } from 'node:path'
import { afterAll } from 'vitest'

export const ROOT = join(import.meta.dirname, '../..')
export const BIN = join(ROOT, 'src/cli/bin.ts')

const folders: string[] = []
afterAll(() => {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true })
}, 60_000)

/** A temporary folder outside the checkout with these files, removed after the test file. */
export function project(files: Record<string, string | Uint8Array>) {
  const folder = mkdtempSync(join(tmpdir(), 'prisma-boost-'))
  folders.push(folder)
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

export function linkDependencies(folder: string) {
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'))
}

/** Runs a program with no Cloudflare account, and with nothing inherited from the npm script around us. */
export function run(file: string, args: string[], cwd: string, extraEnv: Record<string, string> = {}) {
  const inherited = Object.entries(process.env).filter(
    ([name]) =>
      !/^(CF_|PRISMA_BOOST_|NODE_ENV$|npm_(package|lifecycle|command|config_local_prefix))/.test(name),
  )
  const env = {
    ...Object.fromEntries(inherited),
    PATH: dirname(process.execPath) + delimiter + process.env.PATH,
    PRISMA_SCHEMA_ENGINE_BINARY: process.execPath,
    CHECKPOINT_DISABLE: '1',
    WRANGLER_SEND_METRICS: 'false',
    NO_COLOR: '1',
    ...extraEnv,
  }
  return new Promise<{ exitCode: number; stdout: string; output: string }>((resolve) => {
    execFile(file, args, { cwd, env }, (error, stdout, stderr) =>
      resolve({ exitCode: error ? Number(error.code) || 1 : 0, stdout, output: stdout + stderr }),
    )
  })
}

export function prismaGenerate(folder: string, schema = 'schema.prisma', env: Record<string, string> = {}) {
  const prisma = join(ROOT, 'node_modules/prisma/build/index.js')
  return run(process.execPath, [prisma, 'generate', '--schema', schema], folder, env)
}

export function generatorBlock(options = '') {
  return `generator cache {\n  provider = "node ${BIN}"\n  output = "./generated"\n  ${options}\n}\n`
}
