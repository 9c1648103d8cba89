import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Plugin } from 'esbuild'
import type { CacheConfig } from '../../src/analysis/config.ts'
import { resetD1 } from '../support/migrate-d1.ts'
import { createDatabase } from '../support/migrate-postgres.ts'
import { startPostgres } from '../support/postgres.ts'
import { startWorkers } from '../support/workers.ts'
import { describeFailure } from './report.ts'
import { shrink } from './shrink.ts'
import { count, type Episode, type Findings, type Job, type Mode } from './steps.ts'
import type { Target } from './target.ts'

const REPLAYS = 300

export interface Exploration extends Mode {
  /** Episodes take this seed and the following ones. */
  readonly seed: number
  /** Whole episodes are played until there have been this many steps. */
  readonly steps: number
  /** Given to the cache in place of the generated config. */
  readonly config?: CacheConfig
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
  const config: CacheConfig = {
    ...(await import(pathToFileURL(join(target.generated, 'cacheConfig.ts')).href)),
  }
  if (!['sqlite', 'postgresql'].includes(config.provider)) {
    throw new Error(`The tester runs on SQLite and PostgreSQL, and this schema is for ${config.provider}.`)
  }
  const postgres = config.provider === 'postgresql' ? await startPostgres() : undefined
  const cleanups = [async () => postgres?.stop()]
  const stop = async () => {
    for (const cleanup of cleanups.splice(0)) await cleanup()
  }

  let origin: URL
  try {
    const databases = postgres
      ? {
          hyperdrives: {
            HYPERDRIVE: await createDatabase(postgres.url, target.migrations),
            TWIN_HYPERDRIVE: await createDatabase(postgres.url, target.migrations),
          },
        }
      : { d1Databases: ['DB', 'TWIN_DB'] }
    const alias = { 'schema-under-test': target.generated }
    const workers = await startWorkers({
      tester: { entry: 'tests/differential/worker.ts', alias, plugins, options: databases },
    })
    cleanups.unshift(workers.stop)
    for (const name of databases.d1Databases ?? []) {
      await resetD1((await workers.miniflare.getD1Database(name)) as D1Database, target.migrations)
    }
    origin = workers.urls.tester
  } catch (error) {
    await stop()
    throw error
  }

  async function play(job: Job): Promise<Findings> {
    const body = JSON.stringify({ declarations: target.declarations, ...job })
    const response = await fetch(origin, { method: 'POST', body })
    if (response.ok) return (await response.json()) as Findings
    throw new Error(
      `The episode${'seed' in job ? ` of seed ${job.seed}` : ''} crashed: ${await response.text()}`,
    )
  }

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
  async function explore({ seed, steps, replays, onEpisode, ...rest }: Exploration) {
    const total: Outcome = { counts: {}, losses: {}, features: {}, errors: {} }
    for (; (total.counts.steps ?? 0) < steps; seed++) {
      const outcome = await check({ seed, ...rest }, replays)
      for (const part of ['counts', 'losses', 'features', 'errors'] as const) {
        for (const [name, amount] of Object.entries(outcome[part])) count(total[part], name, amount)
      }
      if (outcome.failure) return { ...outcome, ...total, nextSeed: seed + 1 }
      onEpisode?.(total)
    }
    return { ...total, nextSeed: seed }
  }

  return { config, play, check, explore, stop }
}
