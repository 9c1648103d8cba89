import { execFileSync } from 'node:child_process'
import { globSync, readFileSync } from 'node:fs'
import { join } from 'node:path'

const here = import.meta.dirname

/** The SQL scripts that create the blog's tables, and then capture's triggers. */
export function migrations(): string[] {
  const files = globSync('../prisma/blog/migrations/*/migration.sql', { cwd: here }).sort()
  // An app would run `prisma-boost capture --write` once, and keep this among its migrations.
  const capture = ['../dist/src/cli/bin.js', 'capture', '--schema', '../prisma/blog/schema.prisma']
  return [
    ...files.map((file) => readFileSync(join(here, file), 'utf8')),
    execFileSync(process.execPath, capture, { cwd: here, encoding: 'utf8' }),
  ]
}
