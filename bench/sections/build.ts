import { basename, join } from 'node:path'
import type { Plugin } from 'esbuild'
import { duration, type Report, type Table, type Target, timingTable } from '../output/report.ts'
import type { Arm, Bench } from '../rig/bench.ts'
import { PLATFORM_BINDINGS } from '../rig/blog.ts'
import { generateLargeSchema } from '../rig/large-schema.ts'
import type { BuildCommands, Part } from '../worker/build.ts'

const LIMIT_MS = 0.05

const generatedIn = (folder: string): Plugin => ({
  name: 'schema',
  setup: (bundler) =>
    bundler.onResolve({ filter: /prisma\/blog-pg\/generated\// }, ({ path }) => ({
      path: join(folder, basename(path)),
    })),
})

export async function build(bench: Bench): Promise<Report> {
  const { folder, isLangfuse } = await generateLargeSchema(bench)
  const schemas = { blog: [], [isLangfuse ? 'langfuse' : 'synthetic']: [generatedIn(folder)] }
  const tables: Table[] = []
  const targets: Target[] = []
  for (const [schema, plugins] of Object.entries(schemas)) {
    const entry = 'bench/worker/build.ts'
    const worker = await bench.workerd<BuildCommands>({ entry, plugins, bindings: PLATFORM_BINDINGS })
    const label = `${schema} schema (${await worker.call('models')} models)`
    const arm = (name: string, part: Part, count: number): Arm => ({
      name: `${name}, ${label}`,
      worker,
      sample: () => worker.call('build', { part, count }),
    })
    const count = bench.size(1000, 200)
    const { empty, cache, client } = await bench.compare(
      {
        empty: arm('empty', 'empty', count),
        cache: arm('createCacheExtension', 'cache', count),
        client: arm('new PrismaClient', 'client', bench.size(10, 3)),
      },
      bench.size(15, 3),
    )
    tables.push(
      timingTable(`In workerd, ${label}`, [
        ['`$extends({})`', empty],
        ['`$extends(createCacheExtension(…))`, with KV', cache],
        ['`new PrismaClient(…)`', client],
      ]),
    )
    const extraMs = cache.median - empty.median
    targets.push({
      what: `Building the extension, beyond an empty one, ${label}`,
      measured: duration(extraMs),
      target: `under ${duration(LIMIT_MS)}`,
      met: extraMs < LIMIT_MS,
    })
  }
  const notes = isLangfuse
    ? []
    : ['../shared/schemas/langfuse was not found, so a synthetic 71-model schema was used.']
  return { tables, targets, notes }
}
