import { spawnSync } from 'node:child_process'
import { globSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'

const ROOT = join(import.meta.dirname, '../..')

test("the manual's code, the example and Prisma's result inference all type-check", () => {
  // Inside the package, so that 'prisma-boost' resolves to the built one through its exports.
  mkdirSync(join(ROOT, '.scratch'), { recursive: true })
  const folder = mkdtempSync(join(ROOT, '.scratch/types-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  let blocks = 0
  for (const page of globSync(['README.md', 'docs/**/*.md'], { cwd: ROOT })) {
    for (const [, code] of readFileSync(join(ROOT, page), 'utf8').matchAll(/^```ts\n(.*?)^```/gms)) {
      const source = code.replace(
        /'[./]+(?:prisma\/)?generated\/(\w+)'/g,
        "'../../prisma/blog/generated/$1.ts'",
      )
      writeFileSync(join(folder, `${basename(page, '.md')}-${++blocks}.ts`), `${source}export {}\n`)
    }
  }
  const include = ['.', '../../tests/types', '../../demo/*.ts']
  const config = { extends: '../../tsconfig.json', include, exclude: ['../../demo/start.ts'] }
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config))

  const { status, stdout } = spawnSync(join(ROOT, 'node_modules/.bin/tsc'), ['-p', folder], {
    encoding: 'utf8',
  })
  expect(blocks).toBeGreaterThan(15)
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' })
})
