import { gzipSync } from 'node:zlib'
import type { Metafile, Plugin } from 'esbuild'
import { bundleWorker } from '../../tests/support/bundle.ts'
import { atMost, figure, type Report } from '../output/report.ts'
import { packageOf } from '../rig/profile.ts'

const LIMIT_BYTES = 40 * 1024
const LISTED = 10

const kilobytes = (bytes: number): string => `${figure(bytes / 1024)} KB`

/** The script alone: Prisma's WebAssembly is the same with and without the cache. */
async function weigh(app: string, minify: boolean) {
  let metafile: Metafile | undefined
  const measuring: Plugin = {
    name: 'measure',
    setup(bundler) {
      Object.assign(bundler.initialOptions, { minify, metafile: true })
      bundler.onEnd((result) => {
        metafile = result.metafile
      })
    },
  }
  const [main] = await bundleWorker(`bench/apps/${app}.ts`, { plugins: [measuring] })
  const script = Buffer.from(String(main?.contents))
  const inputs = Object.values(metafile?.outputs ?? {})[0]?.inputs ?? {}
  return { bytes: script.length, gzipped: gzipSync(script).length, inputs }
}

async function added(app: string, minify: boolean) {
  const [plain, cached] = await Promise.all([weigh('plain', minify), weigh(app, minify)])
  const files = Object.entries(cached.inputs).filter(([file]) => !(file in plain.inputs))
  return { bytes: cached.bytes - plain.bytes, gzipped: cached.gzipped - plain.gzipped, files }
}

export async function bundle(): Promise<Report> {
  const [minified, unminified] = [
    await added('with-coordinator', true),
    await added('with-coordinator', false),
  ]
  const variants = [
    ['Client, KV adapter and EpochCoordinator, minified', minified],
    ['Client, KV adapter and EpochCoordinator, not minified', unminified],
    ['Client and KV adapter, minified', await added('client', true)],
    ['Client and KV adapter, not minified', await added('client', false)],
  ] as const
  const largest = (groupOf: (file: string) => string) =>
    [...Map.groupBy(minified.files, ([file]) => groupOf(file))]
      .map(
        ([name, files]) =>
          [name, files.reduce((sum, [, { bytesInOutput }]) => sum + bytesInOutput, 0)] as const,
      )
      .filter(([, bytes]) => bytes > 0)
      .sort(([, left], [, right]) => right - left)
      .slice(0, LISTED)
      .map(([name, bytes]) => [name, kilobytes(bytes)])
  const packages = largest(packageOf)
  const files = largest((file) => file.replace(/.*node_modules\//, ''))
  return {
    tables: [
      {
        columns: ['', 'Added', 'Added, gzipped'],
        rows: variants.map(([name, { bytes, gzipped }]) => [name, kilobytes(bytes), kilobytes(gzipped)]),
      },
      {
        caption: 'The largest contributors, minified and before gzip',
        columns: ['Folder or package', 'Size', 'File', 'Size'],
        rows: files.map((file, index) => [...(packages[index] ?? ['', '']), ...file]),
      },
    ],
    targets: [
      atMost('Added to the bundle, minified and gzipped', minified.gzipped, LIMIT_BYTES, kilobytes),
      atMost('Added to the bundle, gzipped only', unminified.gzipped, LIMIT_BYTES, kilobytes),
    ],
  }
}
