import { type Address, MAX_SHARDS } from '../../../shards/protocol/address.ts'
import {
  CAPTURE_SPACE,
  type CaptureCall,
  type CaptureRpc,
  cursorIdOf,
  familyOf,
  MAX_CLAIM_LENGTH,
  MAX_FAULT_LENGTH,
  POLL_LEASE_MS,
  POLL_WAIT_MS,
  type PollReply,
  SLOW_CALLER,
} from '../../../shards/protocol/capture-wire.ts'
import type { ObjectCall } from '../../../shards/transport/namespace-call.ts'
import { withRepeat, withTimeout } from '../../../shards/transport/retry.ts'
import { CacheError } from '../../../shards/util/errors.ts'
import { digest, hash32 } from '../../../shards/util/hash.ts'
import { randomId } from '../../../shards/util/runtime.ts'
import type { Schema } from '../../analysis/schema/schema.ts'
import type { Authority } from '../../cache/authority.ts'
import type { Host } from '../../cache/state/host.ts'
import type { Captured } from '../log/change-source.ts'
import type { Claim } from '../log/own-rows.ts'
import { INSTALL_ADVICE, type Unseen } from '../log/unseen.ts'
import type { Freshness } from './freshness.ts'

/** What evictions by captured writes are put down to. */
const LABEL = 'capture'

/** A database's log. */
export interface Source {
  readonly name: string
  /** Set where each tenant may have a database of its own. */
  readonly tenant: string | undefined
}

export type PollOutcome =
  /** All that was committed before `beganAt`, by this isolate's clock, is published, except on the `unseen` topics. */
  | {
      readonly status: 'fresh'
      readonly beganAt: number
      readonly cursorId: string
      readonly unseen: readonly string[]
      readonly error?: CacheError
    }
  | { readonly status: 'failed'; readonly error: CacheError; readonly isSlow: boolean }
  | { readonly status: 'busy' }

export interface PollerDependencies {
  readonly host: Host
  readonly schema: Schema
  readonly transport: CaptureCall
  readonly authority: Pick<Authority, 'begin' | 'hasUndelivered'>
  /** Differs between databases, and between deployments that expect different triggers. They share no cursor. */
  readonly logId: () => string
  /** Differs between clients that expect the same triggers, and read them differently. */
  readonly variant: string
  readonly readLog: (
    cursor: string,
    claims: readonly Claim[],
    tenant: string | undefined,
  ) => Promise<Captured>
}

/** Asks the coordinator how lately a log was read, and when given the lease, reads and publishes it. */
export class Poller {
  readonly #dependencies: PollerDependencies
  #shared: Source | undefined
  #hasTenantField: boolean | undefined

  constructor(dependencies: PollerDependencies) {
    this.#dependencies = dependencies
  }

  /** Where no row names its tenant, nothing shows that two tenants' clients reach the same database. */
  sourceFor(tenant: string | undefined): Source {
    const { logId, variant } = this.#dependencies
    this.#shared ??= { name: `${logId()}+${variant}`, tenant: undefined }
    if (tenant === undefined) return this.#shared
    this.#hasTenantField ??= this.#dependencies.schema.hasTenantField
    return this.#hasTenantField
      ? this.#shared
      : { name: `${familyOf(this.#shared.name)}.${digest(tenant, 3)}+${variant}`, tenant }
  }

  /** Never rejects. */
  async catchUp(source: Source, known: Freshness, intervalMs: number): Promise<PollOutcome> {
    const { runtime, calls } = this.#dependencies.host
    if (calls.isLow) return { status: 'busy' }
    const sentAt = runtime.now()
    try {
      const caller = (known.isSlowPoller ? SLOW_CALLER : '') + randomId(runtime)
      const reply = await this.#call('poll', { source: source.name, intervalMs, caller })
      if (reply.status === 'lease') return await this.#poll(source, known, reply)
      if (reply.status === 'busy') return reply
      if (reply.status === 'fresh') return fresh(sentAt - reply.ageMs, reply.cursorId)
      const { ageMs, cursorId = '' } = reply
      const fault = openFault(reply.fault)
      // A coordinator of version 0.2 does not say when such a poll began, so every read bypasses.
      return fault.topics.length > 0 && ageMs !== undefined
        ? fresh(sentAt - ageMs, cursorId, fault)
        : failed(fault.message, false)
    } catch (cause) {
      const advice = 'If it runs prisma-boost 0.1, deploy it again with this version.'
      return failed(
        `the coordinator did not answer for capture, so reads go to the database. ${advice}`,
        true,
        cause,
      )
    }
  }

  /** Resolves to the id of the source's present cursor. */
  async claim({ name }: Source, cursorId: string, claim: Claim): Promise<string> {
    const text = JSON.stringify([...claim, randomId(this.#dependencies.host.runtime)])
    return text.length > MAX_CLAIM_LENGTH
      ? cursorId
      : this.#call('claim', { source: name, cursorId, claim: text })
  }

  async #poll(
    source: Source,
    known: Freshness,
    { lease, cursor: from, claims }: Extract<PollReply, { status: 'lease' }>,
  ): Promise<PollOutcome> {
    const { host, readLog } = this.#dependencies
    const beganAt = host.runtime.now()
    let outcome: Exclude<PollOutcome, { status: 'busy' }>
    let cursor = from
    try {
      const reading = readLog(
        from,
        claims.map((text) => JSON.parse(text) as Claim),
        source.tenant,
      )
      const captured = await withTimeout(host.runtime, reading, host.settings.timeoutMs, 'the database')
      if (await this.#publish(source, captured)) {
        cursor = captured.cursor
        outcome = fresh(beganAt, cursorIdOf(cursor), captured.unseen)
      } else {
        outcome = failed('captured changes could not be delivered, so reads go to the database.', true)
      }
    } catch (cause) {
      const problem = "capture's log could not be read, so reads go to the database."
      const isSlow = cause instanceof CacheError && cause.code === 'TIMEOUT'
      outcome = failed(`${problem} It may not be installed. ${INSTALL_ADVICE}`, isSlow, cause)
    }
    const fault = outcome.error && {
      fault: faultOf(outcome.error, outcome.status === 'fresh' ? outcome.unseen : []),
    }
    const told = this.#call('polled', { source: source.name, lease, cursor, ...fault }).then(() => {
      known.isSlowPoller = host.runtime.now() - beganAt > POLL_LEASE_MS
    })
    host.defer(told, 'coordinator')
    if (!host.canDefer) await Promise.allSettled([told])
    return outcome
  }

  /** The writes have committed, so there is nothing to hold. False if some shard may not have heard. */
  async #publish({ tenant }: Source, { effects }: Captured): Promise<boolean> {
    const { authority, schema } = this.#dependencies
    if (effects.changes.length === 0) return true
    // With no tenant field, each tenant's reads have a poller of their own.
    const own = schema.hasTenantField ? effects : { ...effects, everyTenant: false }
    await authority.begin(LABEL, { tenant }).publish(own).done
    return !authority.hasUndelivered?.()
  }

  #call<Name extends keyof CaptureRpc>(
    method: Name,
    request: Parameters<CaptureRpc[Name]>[0],
  ): Promise<Awaited<ReturnType<CaptureRpc[Name]>>> {
    const { host, transport } = this.#dependencies
    const { namespace, timeoutMs } = host.settings
    const address: Address = {
      namespace,
      space: CAPTURE_SPACE,
      shard: hash32(familyOf(request.source)) % MAX_SHARDS,
    }
    return withRepeat(host.runtime, (isRepeat) => {
      host.calls.spend()
      host.charge('objectRequest', 1)
      const sent = (transport as ObjectCall)(address, method, request, isRepeat) as Promise<
        Awaited<ReturnType<CaptureRpc[Name]>>
      >
      return withTimeout(host.runtime, sent, timeoutMs + POLL_WAIT_MS, 'the coordinator')
    })
  }
}

function fresh(beganAt: number, cursorId: string, unseen?: Unseen): PollOutcome & { status: 'fresh' } {
  const error = unseen && { error: new CacheError('CAPTURE_UNAVAILABLE', unseen.message) }
  return { status: 'fresh', beganAt, cursorId, unseen: unseen?.topics ?? [], ...error }
}

function failed(message: string, isSlow: boolean, cause?: unknown): PollOutcome & { status: 'failed' } {
  const error = new CacheError('CAPTURE_UNAVAILABLE', message, cause === undefined ? undefined : { cause })
  return { status: 'failed', error, isSlow }
}

/**
 * A poll that could not see some topics reports a fault, so that whoever knows no better takes it for a failed one.
 * The text begins with a line that lists them. If they are too many for that, it stands for a failure.
 */
function faultOf({ message }: CacheError, unseen: readonly string[]): string {
  const list = unseen.length > 0 ? `${JSON.stringify(unseen)}\n` : ''
  const text = message.replace('prisma-boost: ', '')
  return (list.length > MAX_FAULT_LENGTH / 2 ? text : list + text).slice(0, MAX_FAULT_LENGTH)
}

function openFault(fault: string): Unseen {
  const [, list = '[]', message = ''] = /^(?:(\[[^\n]*\])\n)?(.*)$/s.exec(fault) ?? []
  return { topics: JSON.parse(list) as string[], message }
}
