import type { Call } from '../../shards/protocol/wire.ts'
import type { CacheConfig } from '../../src/analysis/schema/config.ts'
import type { Client } from './caller.ts'
import type { PrismaNamespace } from './literals.ts'
import type { Findings, Job } from './steps.ts'

/** As Prisma's generator names it. */
export type Runtime = 'workerd' | 'nodejs'

export type Driver = 'd1' | 'libsql' | 'pg' | 'mariadb'

/** The database that the cache is in front of, and the one that is given the same writes without it. */
export type Database = 'main' | 'twin'

/** A Prisma driver adapter that has yet to connect. */
export interface AdapterFactory {
  connect(): Promise<{ dispose(): Promise<void> }>
}

export type ClientClass = new (options: { adapter: AdapterFactory }) => Client

/** What an episode is played on, in workerd or in Node. */
export interface Rig {
  readonly config: CacheConfig
  readonly generated: {
    readonly PrismaClient: ClientClass
    readonly Prisma: PrismaNamespace
    readonly $Enums: Record<string, object>
  }
  readonly runtime: Runtime
  readonly driver: Driver
  adapter(database: Database): AdapterFactory
  /** Empties the app's tables and restarts their ids. */
  empty(database: Database): Promise<unknown>
  /** The `coordinator` option of one of the two isolates. The way through a front has its own latency. */
  coordinator(isolate: number, latencyMs?: number): object
  /** Reaches the objects as an operator would. */
  readonly call: Call
  readonly kv?: KVNamespace
}

/** A rig as the tester sees it. */
export interface Host {
  play(job: Job): Promise<Findings>
}

/** Takes what must be stopped once the run is over, or has failed to start. */
export type Defer = (stop: () => unknown) => void
