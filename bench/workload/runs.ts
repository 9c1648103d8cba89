/** The workload in workerd, with a new client for each operation, and in Node. */
import { type Bench, ensure } from '../rig/bench.ts'
import { type BlogWorker, browser, startBlog, step } from '../rig/blog.ts'
import { type NodeApp, type NodeApps, openNodeApps } from '../rig/node-apps.ts'
import type { App, Usage } from '../worker/protocol.ts'
import { type Player, play, type Score } from './play.ts'
import { type Script, scriptFor } from './script.ts'

const WRITE_SHARE = 0.05

export const SETUPS = {
  none: ['Plain client', { cache: 'none' }],
  warm: ['warmClient alone', { cache: 'warm' }],
  request: ['Request', { cache: 'request' }],
  strong: ['Strong', { cache: 'strong' }],
  session: ['Session', { cache: 'session' }],
  requestKv: ['Request, with KV', { cache: 'request', kv: true }],
  // Last, so that its entries are as young as they can be.
  ttl: ['TTL-only KV', { cache: 'ttl' }],
} as const

type Setup = keyof typeof SETUPS

export interface Bill {
  readonly calls: number
  readonly rowsWritten: number
  readonly kvReads: number
  readonly kvWrites: number
  readonly d1RowsRead: number
}

export type WorkerdScores = Record<Setup, Score & Bill>

/** A browser on an app that has been through the script's preamble with no delays. */
export async function primedPlayer(
  worker: BlogWorker,
  script: Script,
  name: string,
  app: App,
): Promise<Player> {
  const isCached = app.cache !== 'none' && app.cache !== 'warm'
  const steps = script.preamble.filter(({ kind }) => isCached || kind === 'write').map((call) => step(call))
  // In parts, since one client may make only so many KV calls.
  while (steps.length > 0)
    await worker.call('loop', { app: { ...app, delays: {} }, steps: steps.splice(0, 200), settle: true })
  const send = browser(worker, app)
  const run: Player['run'] = (operation) => send(step(operation))
  return { name, worker, run, settle: () => worker.call('settle', app) }
}

export function inWorkerd(bench: Bench): Promise<WorkerdScores> {
  return bench.once('workload', async () => {
    const script = await scriptFor(bench, WRITE_SHARE)
    const keys = Object.keys(SETUPS) as Setup[]
    const worker = await startBlog(bench, { D1: keys.length })
    const appOf = (key: Setup): App => ({
      ...SETUPS[key][1],
      id: key,
      engine: 'D1',
      database: keys.indexOf(key),
    })
    const before = new Map<Setup, Usage>()
    const players = {} as Record<Setup, Player>
    for (const key of keys) {
      const begin = async () => {
        await worker.call('recordQueries', appOf(key))
        before.set(key, await worker.call('usage', appOf(key)))
      }
      players[key] = { ...(await primedPlayer(worker, script, SETUPS[key][0], appOf(key))), begin }
    }
    const played = await play(bench, script, players)
    ensure(
      played.none.wrongReads + played.warm.wrongReads === 0,
      'an uncached client disagrees with the oracle',
    )
    const scores = {} as WorkerdScores
    for (const key of keys) {
      const [from, to] = [before.get(key) as Usage, await worker.call('usage', appOf(key))]
      const used = (counter: keyof Usage) => to[counter] - from[counter]
      scores[key] = {
        ...played[key],
        calls: used('calls') + used('alarms'),
        rowsWritten: used('rowsWritten'),
        kvReads: used('kvReads'),
        kvWrites: used('kvWrites'),
        d1RowsRead: await worker.call('rowsRead', appOf(key)),
      }
    }
    await bench.release()
    return scores
  })
}

type NodeScores = { [Key in keyof NodeApps]: Score }

export async function inNode(bench: Bench): Promise<NodeScores> {
  const script = await scriptFor(bench, WRITE_SHARE)
  const apps = await openNodeApps(bench)
  const players: Record<string, Player> = {}
  for (const [key, app] of Object.entries<NodeApp>(apps)) {
    // The plain client has no cache to fill, but its code needs warming as much as the others' does.
    for (const operation of script.preamble) await app.run(operation)
    await app.settle()
    const run: Player['run'] = async (operation) => {
      const before = app.statements()
      const result = await app.run(operation)
      return { result, statements: app.statements() - before }
    }
    players[key] = { name: app.name, settle: app.settle, run }
  }
  const scores = (await play(bench, script, players)) as NodeScores
  ensure(scores.none.wrongReads === 0, 'the plain client in Node disagrees with the oracle')
  await bench.release()
  return scores
}
