import { Random } from '../../tests/differential/random.ts'
import { createDatabase } from '../../tests/support/migrate-postgres.ts'
import { migrationsOf } from '../../tests/support/migrations.ts'
import { type Postgres, startPostgres } from '../../tests/support/postgres.ts'
import type { Timing } from '../output/report.ts'
import { profile } from './profile.ts'
import { startWorkerd, type Workerd, type WorkerdOptions } from './workerd.ts'

/** One of the things being compared. */
export interface Arm {
  readonly name: string
  /** Takes one sample, in milliseconds. Rounds of warm-up have negative numbers. */
  sample(round: number): Promise<number>
  /** Where it runs. Without this, in Node. */
  readonly worker?: Pick<Workerd, 'inspectorUrl' | 'script'>
}

export type { Timing }

export interface BenchOptions {
  readonly quick: boolean
  /** Part of the names of the arms that are wanted. */
  readonly arm: string
  readonly isProfiling: boolean
}

export function summarise(samples: readonly number[]): Timing {
  const sorted = samples.toSorted((left, right) => left - right)
  const at = (share: number) => sorted[Math.ceil(share * sorted.length) - 1] ?? Number.NaN
  return { median: at(0.5), p95: at(0.95), p99: at(0.99), samples }
}

export const mean = (values: readonly number[]): number =>
  values.reduce((total, value) => total + value, 0) / values.length

export const times = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: count }, (_, index) => make(index))

/** What sections share: sizes, sampling, and the processes that must be stopped. */
export class Bench {
  readonly #options: BenchOptions
  readonly #random = new Random(1)
  readonly #stops: (() => unknown)[] = []
  readonly #results = new Map<string, Promise<unknown>>()
  #postgres: Promise<Postgres> | undefined

  constructor(options: BenchOptions) {
    this.#options = options
  }

  size<Size>(full: Size, quick: Size): Size {
    return this.#options.quick ? quick : full
  }

  wants(name: string): boolean {
    return name.includes(this.#options.arm)
  }

  /** Every arm takes a sample in each round, in a new order, so that drift in the machine falls on all alike. */
  async compare<Key extends string>(arms: Record<Key, Arm>, rounds: number): Promise<Record<Key, Timing>> {
    const runs = Object.entries<Arm>(arms).map(([key, arm]) => ({ key, arm, samples: [] as number[] }))
    const play = async (players: typeof runs, from: number, to: number): Promise<void> => {
      for (let round = from; round < to; round++) {
        for (const { arm, samples } of this.#random.shuffle(players)) {
          const sample = await arm.sample(round)
          if (round >= 0) samples.push(sample)
        }
      }
    }
    await play(runs, -warmUpRounds(rounds), 0)
    const profiled = runs.filter(({ arm }) => this.#options.isProfiling && this.wants(arm.name))
    for (const run of profiled) await profile(run.arm.name, run.arm.worker, () => play([run], 0, rounds))
    const others = runs.filter((run) => !profiled.includes(run))
    await play(others, 0, rounds)
    return Object.fromEntries(runs.map(({ key, samples }) => [key, summarise(samples)])) as Record<
      Key,
      Timing
    >
  }

  /** For a measurement that several sections need. */
  once<Result>(name: string, measure: () => Promise<Result>): Promise<Result> {
    if (!this.#results.has(name)) this.#results.set(name, measure())
    return this.#results.get(name) as Promise<Result>
  }

  /** The URL of a new, empty blog database. */
  async postgresDatabase(): Promise<string> {
    this.#postgres ??= startPostgres()
    return createDatabase((await this.#postgres).url, migrationsOf('blog-pg'))
  }

  async workerd<Api extends Record<string, (...args: never[]) => unknown>>(
    options: Omit<WorkerdOptions, 'inspect'>,
  ): Promise<Workerd<Api>> {
    const worker = await startWorkerd<Api>({ ...options, inspect: this.#options.isProfiling })
    this.onRelease(worker.stop)
    return worker
  }

  onRelease(stop: () => unknown): void {
    this.#stops.push(stop)
  }

  /** Stops what has been started, so that no measurement inherits another's heap or alarms. */
  async release(): Promise<void> {
    for (const stop of this.#stops.splice(0).reverse()) await Promise.allSettled([stop()])
  }

  async close(): Promise<void> {
    await this.release()
    await (await this.#postgres)?.stop()
  }
}

export const warmUpRounds = (rounds: number): number => Math.ceil(rounds / 5)

export async function elapsedMs(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now()
  await work()
  return performance.now() - startedAt
}

/** A sample that did not take the path it is named for would give a figure for something else. */
export function ensure(condition: boolean, failure: string): asserts condition {
  if (!condition) throw new Error(`The benchmark is not measuring what it says: ${failure}.`)
}
