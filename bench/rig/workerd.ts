import type { ChildProcess } from 'node:child_process'
import { subscribe } from 'node:diagnostics_channel'
import { readFileSync } from 'node:fs'
import { Agent, type IncomingHttpHeaders, type RequestOptions, request } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { convertV4MiniflareOptions, Miniflare, type V4WorkerOptions } from 'miniflare'
import { type BundleOptions, bundleWorker, ROOT } from '../../tests/support/bundle.ts'
import { COMPATIBILITY } from '../../tests/support/platform.ts'
import { dateJson } from '../date-json.ts'

const NAME = 'bench'
const ANSWER_WITHIN_MS = 300_000
/** Longer than the timers by which the cache puts work off until after a response. */
const IDLE_MS = 2

type Commands = Record<string, (input: never, ...rest: never[]) => unknown>

export interface Answer {
  readonly headers: IncomingHttpHeaders
  readonly text: string
}

export interface Workerd<Api extends Commands = Commands> {
  readonly miniflare: Miniflare
  readonly url: URL
  /** The bundle, whose comments tell a profile which file each line came from. */
  readonly script: string
  inspectorUrl(): Promise<URL>
  /** The CPU time of the thread that runs the Worker and its objects, with all that `work` leaves running. Linux only. */
  cpuMsOf(work: () => Promise<unknown>): Promise<number>
  get(path: string, headers?: Record<string, string>): Promise<Answer>
  call<Name extends keyof Api & string>(
    name: Name,
    input?: Parameters<Api[Name]>[0],
  ): Promise<Awaited<ReturnType<Api[Name]>>>
  stop(): Promise<void>
}

export interface WorkerdOptions extends BundleOptions {
  readonly entry: string
  readonly bindings: Partial<V4WorkerOptions>
  readonly inspect: boolean
}

/** Miniflare does not say which process is its own. Of Workers that are started one at a time, it is the latest. */
const children: ChildProcess[] = []
subscribe('child_process', (message) => void children.push((message as { process: ChildProcess }).process))

/** One Worker in a workerd process of its own, reached on a socket that skips Miniflare's routing. */
export async function startWorkerd<Api extends Commands>(options: WorkerdOptions): Promise<Workerd<Api>> {
  const modules = await bundleWorker(options.entry, options)
  const worker = {
    name: NAME,
    ...COMPATIBILITY,
    modules,
    modulesRoot: ROOT,
    unsafeDirectSockets: [{ host: '127.0.0.1' }],
    ...options.bindings,
  } as V4WorkerOptions
  const inspector = options.inspect ? { inspectorPort: 0 } : {}
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({ workers: [worker], cf: false, handleStructuredLogs, ...inspector }),
  )
  const url = await miniflare.unsafeGetDirectURL(NAME).catch(async (error: unknown) => {
    await miniflare.dispose().catch(() => {})
    throw error
  })
  const pid = children.splice(0).findLast(({ spawnfile }) => spawnfile.includes('workerd'))?.pid
  // workerd closes a connection that has idled for five seconds, so this side lets go of it first.
  const agent = new Agent({ keepAlive: true, timeout: 2000 })
  return {
    miniflare,
    url,
    script: String(modules[0]?.contents),
    inspectorUrl: async () => new URL(`/core:user:${NAME}`, await miniflare.getInspectorURL()),
    async cpuMsOf(work) {
      const before = await cpuMsWhenIdle(pid)
      await work()
      return (await cpuMsWhenIdle(pid)) - before
    },
    get: (path, headers) => send(new URL(path, url), { agent, headers }),
    async call(name, input) {
      const body = dateJson.serialize(input ?? null)
      return JSON.parse((await send(new URL(name, url), { agent, method: 'POST' }, body)).text)
    },
    async stop() {
      agent.destroy()
      await miniflare.dispose()
    },
  }
}

function handleStructuredLogs({ message }: { message: string }): void {
  // Prisma's D1 adapter says this at every nested write.
  if (!message.includes('D1 does not support transactions')) console.error(message)
}

/**
 * A request's work goes on after its response, and Linux adds to a thread's time only now and then while it runs.
 * Either would put one request's time in the next one's sample.
 */
async function cpuMsWhenIdle(pid: number | undefined): Promise<number> {
  const read = (file: string): string => readFileSync(`/proc/${pid}/${file}`, 'utf8')
  let last = Number.NaN
  for (;;) {
    const isAsleep = /\) S /.test(read('stat'))
    const ms = Number.parseInt(read('schedstat'), 10) / 1e6
    if (isAsleep && ms === last) return ms
    last = ms
    await sleep(IDLE_MS)
  }
}

/** `node:http` adds less to a sample than `fetch` does. */
function send(url: URL, options: RequestOptions, body?: string): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const outgoing = request(url.href, { ...options, timeout: ANSWER_WITHIN_MS }, (response) => {
      let text = ''
      response.setEncoding('utf8').on('error', reject)
      response.on('data', (chunk) => {
        text += chunk
      })
      response.on('end', () =>
        response.statusCode === 200
          ? resolve({ headers: response.headers, text })
          : reject(new Error(`${url.pathname} failed: ${text}`)),
      )
    })
    outgoing.on('timeout', () => outgoing.destroy(new Error(`${url.pathname} did not answer.`)))
    outgoing.on('error', reject).end(body)
  })
}
