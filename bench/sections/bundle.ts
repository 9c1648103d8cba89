import { gzipSync } from 'node:zlib'
import type { Metafile, Plugin } from 'esbuild'
import { bundleWorker } from '../../tests/support/bundle.ts'
import { figure, type Report } from '../output/report.ts'
import { packageOf } from '../rig/profile.ts'

const WRANGLER_DEFINES = { 'navigator.userAgent': '"Cloudflare-Workers"' }
const APPS = [
  ['warm', '`warmClient` alone'],
  ['cached', 'With the cache; the coordinator is a Worker of its own'],
  ['with-kv', 'The same, with the KV adapter'],
  ['with-coordinator', 'With the cache, and `EpochCoordinator` in the same Worker'],
] as const

const kilobytes = (bytes: number): string => `${figure(bytes / 1024)} KB`

/** The script alone: Prisma's WebAssembly is the same with and without the cache. */
async function weigh(app: string) {
  let metafile: Metafile | undefined
  const measuring: Plugin = {
    name: 'measure',
    setup(bundler) {
      Object.assign(bundler.initialOptions, { minify: true, metafile: true, define: WRANGLER_DEFINES })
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

export async function bundle(): Promise<Report> {
  const plain = await weigh('plain')
  const apps = await Promise.all(APPS.map(async ([app, name]) => ({ name, ...(await weigh(app)) })))
  const whole = apps.at(-1) as (typeof apps)[number]
  const added = Object.entries(whole.inputs).filter(([file]) => !(file in plain.inputs))
  const parts = [...Map.groupBy(added, ([file]) => packageOf(file))]
    .map(([name, files]) => ({ name, bytes: files.reduce((sum, [, file]) => sum + file.bytesInOutput, 0) }))
    .filter(({ bytes }) => bytes >= 1024)
    .sort((left, right) => right.bytes - left.bytes)
  return {
    tables: [
      {
        columns: ['', 'Added, minified', 'Added, minified and gzipped'],
        rows: apps.map(({ name, bytes, gzipped }) => [
          name,
          kilobytes(bytes - plain.bytes),
          kilobytes(gzipped - plain.gzipped),
        ]),
      },
    ],
    notes: [
      `Before gzip, the last is made of ${parts.map(({ name, bytes }) => `\`${name}\` ${kilobytes(bytes)}`).join(', ')}.`,
    ],
  }
}
