import { execFileSync } from 'node:child_process'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { ROOT } from './bundle.ts'

/** Each released version, its commit, its folder of fixtures, and where its source has `codec.ts` and `entry.ts`. */
export const RELEASES = [
  { version: '0.1.0', commit: '0670661', fixtures: 'tests/fixtures/v1', codecFolder: 'src/cache' },
  { version: '0.2.0', commit: '233abd3', fixtures: 'tests/fixtures/v2', codecFolder: 'src/cache/state' },
]

/** Unpacks a release's source from git history, beneath the project so that it finds the same dependencies. */
export function checkOutRelease(commit: string): { root: string; remove(): void } {
  mkdirSync(join(ROOT, '.scratch'), { recursive: true })
  const root = mkdtempSync(join(ROOT, '.scratch', 'release-'))
  const paths = ['src', 'coordinator', 'shards', 'package.json', 'tests/fixtures/public-api.txt']
  let archive: Buffer
  try {
    archive = execFileSync('git', ['archive', commit, ...paths], { cwd: ROOT, maxBuffer: 2 ** 26 })
  } catch (cause) {
    throw new Error(`Commit ${commit} is not in this clone. Run \`git fetch --unshallow\`.`, { cause })
  }
  execFileSync('tar', ['-x'], { cwd: root, input: archive })
  return { root, remove: () => rmSync(root, { recursive: true, force: true }) }
}
