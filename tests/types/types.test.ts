import { spawnSync } from 'node:child_process'
import { globSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { basename, join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'

const ROOT = join(import.meta.dirname, '../..')

/** What an example may use without declaring it, as the app around it would. */
const GIVEN = {
  withCache: "typeof import('prisma-boost').withCache",
  createCacheExtension: "typeof import('prisma-boost').createCacheExtension",
  options: "import('prisma-boost').CacheOptions",
  adapter: "import('prisma-boost/adapters').CacheAdapter",
  config: "typeof import('./generated/cacheConfig')",
  Prisma: "typeof import('./generated/client').Prisma",
  client: "import('./generated/client').PrismaClient",
  prisma: "import('prisma-boost').CachedClient<import('./generated/client').PrismaClient>",
  env: 'Env',
  ctx: 'ExecutionContext',
  request: 'Request',
  app: '{ fetch(request: Request): Promise<Response> }',
  render: '(data: unknown) => string',
  user: '{ id: string; orgId: string }',
  id: 'number',
  tenantId: 'string',
}

const ENV = `type Env = {
  DB: D1Database
  CACHE: KVNamespace
  CACHE_ANALYTICS: AnalyticsEngineDataset
  EPOCH_COORDINATOR: DurableObjectNamespace
  FRONT: import('prisma-boost/client').FrontRpc
} & Record<'FRONT_URL' | 'CLIENT_TOKEN' | 'ADMIN_TOKEN' | 'CF_ACCOUNT_ID' | 'CF_KV_NAMESPACE_ID' | 'CF_API_TOKEN', string>`

/** The declarations come last, so that an error's line number is the example's own. */
function moduleOf(example: string, schemaFolder: string): string {
  const declarations = Object.entries(GIVEN)
    .filter(([name]) => !new RegExp(`^(import .*|(export )?const )\\b${name}\\b(?![-/])`, 'm').test(example))
    .map(([name, type]) => `declare const ${name}: ${type}`)
  return [example, ...declarations, ENV, 'export {}']
    .join('\n')
    .replace(/'[./]+(?:prisma\/)?generated\/(\w+)'/g, `'../../${schemaFolder}/generated/$1.ts'`)
}

test("the manual's code, the example and Prisma's result inference all type-check", () => {
  // Inside the package, so that 'prisma-boost' resolves to the built one through its exports.
  mkdirSync(join(ROOT, '.scratch'), { recursive: true })
  const folder = mkdtempSync(join(ROOT, '.scratch/types-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  let blocks = 0
  for (const page of globSync(['README.md', 'docs/**/*.md'], { cwd: ROOT })) {
    const examples = readFileSync(join(ROOT, page), 'utf8').matchAll(
      /^```ts(?: (prisma\/\S+))?\n(.*?)^```/gms,
    )
    for (const [, schemaFolder = 'prisma/blog', code = ''] of examples)
      writeFileSync(join(folder, `${basename(page, '.md')}-${++blocks}.ts`), moduleOf(code, schemaFolder))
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
