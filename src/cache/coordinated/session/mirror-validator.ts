import { isTenantSpace } from '../../../../shards/protocol/address.ts'
import type { Position } from '../../../../shards/protocol/wire.ts'
import type { Topology } from '../../../../shards/routing/topology.ts'
import type { Read } from '../../authority.ts'
import { type Entry, footprintOf } from '../../state/entry.ts'
import type { Host } from '../../state/host.ts'
import type { Isolate } from '../../state/isolate.ts'
import type { Mirror, Mirrors } from '../calls/mirror.ts'
import type { ShardRef } from '../calls/router.ts'
import { type Answer, stampAt } from '../read/read-lookup.ts'
import type { Outbox } from '../write/outbox.ts'
import type { NamedSessions } from './named-sessions.ts'
import { isFresh, type Session } from './session.ts'

interface Dependencies {
  readonly host: Host
  readonly isolate: Isolate
  readonly topology: Topology
  readonly mirrors: Mirrors
  readonly session: Session
  readonly namedSessions: NamedSessions
  readonly outbox: Outbox
}

/** Validates entries against the isolate's mirrors, with no call. */
export class MirrorValidator {
  readonly #host: Host
  readonly #isolate: Isolate
  readonly #topology: Topology
  readonly #mirrors: Mirrors
  readonly #session: Session
  readonly #namedSessions: NamedSessions
  readonly #outbox: Outbox

  constructor({ host, isolate, topology, mirrors, session, namedSessions, outbox }: Dependencies) {
    this.#host = host
    this.#isolate = isolate
    this.#topology = topology
    this.#mirrors = mirrors
    this.#session = session
    this.#namedSessions = namedSessions
    this.#outbox = outbox
  }

  /** The moment after which a mirror must have been asked for, to serve this read. The three modes differ only here. */
  notBefore({ consistency, caller }: Pick<Read, 'consistency' | 'caller'>): number {
    if (consistency === 'session') return this.#namedSessions.notBefore(caller)
    if (consistency === 'strong' || !this.#host.isYoung) return Infinity
    const isInSession = this.#host.settings.consistency === 'session'
    return Math.max(this.#session.beganAt, isInSession ? this.#namedSessions.notBefore(caller) : 0)
  }

  /** Whether mirrors requested after `notBefore` find the entry valid on every shard. If so, it counts as seen. */
  isValid(targets: readonly ShardRef[], entry: Entry, notBefore: number): boolean {
    const isValidAt = (target: ShardRef): boolean =>
      !this.#outbox.covers(target.space, target.topics) &&
      this.#validatingMirror(target, entry, notBefore) !== undefined
    if (!targets.every(isValidAt)) return false
    for (const target of targets) this.#session.used(target.key)
    this.#session.sawEntry(entry)
    return true
  }

  /** What the shard would say, where its mirror may say it instead. */
  answer(target: ShardRef, entry: Entry | undefined, notBefore: number): Answer | undefined {
    const mirror = entry ? this.#validatingMirror(target, entry, notBefore) : this.#mirrorOf(target)
    // With no entry to judge, all that is needed is a stamp, and any past state makes a safe one.
    // Its holds may have ended since, though, and would keep the answer from being stored.
    if (!mirror || !isFresh(this.#host, mirror) || (!entry && mirror.holds.length > 0)) return undefined
    const { log, holds, requested, revision } = mirror
    const verdict = { status: entry ? 'valid' : 'stale' } as const
    return { target, head: log.head, holds, revision, version: requested.layout, verdict }
  }

  /** The shard's mirror, if it is new enough for this session and finds the entry valid. */
  #validatingMirror(target: ShardRef, entry: Entry, notBefore: number): Mirror | undefined {
    const mirror = this.#mirrorOf(target)
    const stamp = stampAt(entry, target)
    const moment = Math.max(notBefore, this.#outbox.deliveredBy(this.#isolate))
    if (!mirror || !stamp || !this.#session.admits(target.key, mirror, entry, moment)) return undefined
    const { status } = mirror.log.judge(stamp[1] as Position, () => footprintOf(entry), mirror.holds)
    if (status !== 'valid') return undefined
    stamp[1] = mirror.log.head
    return mirror
  }

  #mirrorOf({ key, space, layout }: ShardRef): Mirror | undefined {
    const mirror = this.#mirrors.get(key)
    const isEnrolled = !isTenantSpace(space) || this.#topology.enrolledMs(space) > 0
    return isEnrolled && mirror?.requested.layout === layout.version ? mirror : undefined
  }
}
