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
import { count, type Findings, type Job, type Mode } from './steps.ts'
import type { Target } from './target.ts'

export interface Exploration extends Mode {
  /** Episodes take this seed and the following ones. */
  readonly seed: number
  /** Whole episodes are played until there have been this many steps. */
  readonly steps: number
  /** Given to the cache in place of the generated config. */
  readonly config?: CacheConfig
  onEpisode?(total: Findings): void
}

export interface Outcome extends Findings {
  /** The shrunk failure, in words. */
  readonly report?: string
  readonly nextSeed: number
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

  /** Plays seeded episodes, and stops at the first difference. */
  async function explore({ seed, steps, onEpisode, ...rest }: Exploration): Promise<Outcome> {
    const total: Findings = { counts: {}, losses: {}, features: {}, errors: {} }
    for (; (total.counts.steps ?? 0) < steps; seed++) {
      const findings = await play({ seed, ...rest })
      for (const part of ['counts', 'losses', 'features', 'errors'] as const) {
        for (const [name, amount] of Object.entries(findings[part])) count(total[part], name, amount)
      }
      if (findings.failure) {
        const failure = await shrink(
          findings.failure,
          async (episode) => (await play({ ...episode, config: rest.config })).failure,
        )
        return { ...total, failure, report: describeFailure(failure, seed), nextSeed: seed + 1 }
      }
      onEpisode?.(total)
    }
    return { ...total, nextSeed: seed }
  }

  return { config, play, explore, stop }
}
