import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { TestProject } from 'vitest/node'

/**
 * Packs the build into a folder outside the checkout, where no app can find the checkout's dependencies.
 * Name one in COMPAT_FOLDER to keep the apps, and their installs, from run to run.
 */
export default function pack({ provide }: TestProject) {
  const kept = process.env.COMPAT_FOLDER
  const folder = kept ?? mkdtempSync(join(tmpdir(), 'prisma-boost-compat-'))
  mkdirSync(folder, { recursive: true })
  const output = execFileSync('npm', ['pack', '--ignore-scripts', '--json', '--pack-destination', folder])
  provide('tarball', join(folder, JSON.parse(String(output))[0].filename))
  // Removing the installs takes long. If that blocked, Vitest would report that its last worker would not stop.
  return () => (kept ? undefined : rm(folder, { recursive: true, force: true }))
}
