import type { Plugin } from 'esbuild'
import type { CacheConfig } from '../../src/analysis/schema/config.ts'
import { describeFailure } from './report.ts'
import type { Defer } from './rig.ts'
import { shrink } from './shrink.ts'
import { type Args, count, type Episode, type Findings, type Job, type Mode } from './steps.ts'
import { configOf, type Target } from './target.ts'
import { startInWorkerd } from './workerd-host.ts'

const REPLAYS = 300

export interface Exploration extends Mode {
  /** Episodes take this seed and the following ones. */
  readonly seed: number
  /** Whole episodes are played until there have been this many steps. */
  readonly steps: number
  /** Or until this much time has passed. */
  readonly seconds?: number
  /** Given to the cache in place of the generated config. */
  readonly config?: CacheConfig
  /** Options for every setup, in place of the target's. */
  readonly declarations?: Args
  /** How many replays shrinking may take. */
  readonly replays?: number
  onEpisode?(total: Findings): void
}

export interface Outcome extends Findings {
  /** The shrunk failure, in words. */
  readonly report?: string
}

/** Starts workerd and two databases for a schema. `plugins` can alter the code that is bundled. */
export async function startTester(target: Target, plugins: Plugin[] = []) {
  const config = await configOf(target)
  const cleanups: (() => unknown)[] = []
  const defer: Defer = (cleanup) => cleanups.unshift(cleanup)
  const stop = async () => {
    for (const cleanup of cleanups.splice(0)) await cleanup()
  }
  const starting =
    target.runtime === 'workerd'
      ? startInWorkerd(target, plugins, defer)
      : import('./node-host.ts').then(({ startInNode }) => startInNode(target, config, defer))
  const host = await starting.catch(async (error) => {
    await stop()
    throw error
  })

  const { sideEffects, ...withoutSideEffects } = target.declarations ?? {}
  const defaults = target.capture
    ? { capture: true, declarations: withoutSideEffects, undeclaredEffects: sideEffects }
    : { declarations: target.declarations }

  const play = (job: Job): Promise<Findings> =>
    host.play({ ...defaults, ...job } as Job).catch((cause) => {
      const episode = `The episode${'seed' in job ? ` of seed ${job.seed}` : ''}`
      throw new Error(`${episode} crashed: ${cause.stack}`, { cause })
    })

  /** Plays one episode, and shrinks it if it fails. */
  async function check(job: Job, replays = REPLAYS): Promise<Outcome> {
    const findings = await play(job)
    if (!findings.failure) return findings
    const skipTableComparison = findings.failure.difference.kind !== 'write'
    // A smaller case may be no valid episode, such as one with neither coordinator nor adapter.
    const replay = (episode: Episode) =>
      play({ ...episode, config: job.config, skipTableComparison }).then(
        ({ failure }) => failure,
        () => undefined,
      )
    const failure = await shrink(findings.failure, replay, replays)
    return { ...findings, failure, report: describeFailure(failure, 'seed' in job ? job.seed : undefined) }
  }

  /** Plays seeded episodes, and stops at the first difference. */
  async function explore({ seed, steps, seconds = Infinity, replays, onEpisode, ...rest }: Exploration) {
    const total: Outcome = { counts: {}, losses: {}, features: {}, errors: {}, outcomes: {} }
    const deadline = performance.now() + 1000 * seconds
    for (; (total.counts.steps ?? 0) < steps && performance.now() < deadline; seed++) {
      const outcome = await check({ seed, ...rest }, replays)
      for (const part of ['counts', 'losses', 'features', 'errors', 'outcomes'] as const) {
        for (const [name, amount] of Object.entries(outcome[part])) count(total[part], name, amount)
      }
      if (outcome.failure) return { ...outcome, ...total, nextSeed: seed + 1 }
      onEpisode?.(total)
    }
    return { ...total, nextSeed: seed }
  }

  return { config, play, check, explore, stop }
}
