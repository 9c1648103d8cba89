import { isGlobalTopic } from '../../../../shards/protocol/matching.ts'
import type { SpaceUpdate } from '../../../../shards/routing/delivery.ts'
import { withTimeout } from '../../../../shards/transport/retry.ts'
import type { Candidate } from '../../authority.ts'
import type { Host } from '../../state/host.ts'

/** One client's publishes that its callers did not wait for, because a hold stands in until they arrive. */
export class OwnPublishes {
  readonly #host: Host
  readonly #unsent = new Set<() => void>()
  readonly #underWay = new Map<Promise<void>, { updates: readonly SpaceUpdate[]; sentAt: number }>()

  constructor(host: Host) {
    this.#host = host
  }

  /** A write is often a request's last operation, so where work can follow the response, the response goes first. */
  add(updates: readonly SpaceUpdate[], send: () => Promise<void>): Promise<void> {
    const { runtime, isWorker, canDefer } = this.#host
    const sent = isWorker && canDefer ? this.#sendLater(send) : send()
    this.#underWay.set(sent, { updates, sentAt: runtime.now() })
    void sent.then(() => this.#underWay.delete(sent))
    return sent
  }

  /** Before the client's next operation, which the shards would otherwise take for a race with the last. */
  sendNow(): void {
    for (const start of this.#unsent) start()
  }

  /** A read that overtook this client's own publish would meet the hold, and be neither served nor stored. */
  concerning(candidates: readonly Candidate[]): Promise<unknown> | undefined {
    const { runtime, settings } = this.#host
    // A publish from a request that has since ended may never settle, so none is awaited once it is past its timeout.
    for (const [sent, { sentAt }] of this.#underWay)
      if (runtime.now() - sentAt > settings.timeoutMs) this.#underWay.delete(sent)
    if (this.#underWay.size === 0) return undefined
    const topics = new Set(candidates.flatMap(({ read }) => read.topics))
    const concerns = ({ changes }: SpaceUpdate): boolean =>
      changes.some(({ topic }) => topics.has(topic) || isGlobalTopic(topic))
    const relevant = [...this.#underWay].filter(
      ([, { updates }]) => updates.length === 0 || updates.some(concerns),
    )
    if (relevant.length === 0) return undefined
    // For the same reason the wait has a timer of its own. After that the read goes on, and meets the hold.
    const arrived = Promise.all(relevant.map(([sent]) => sent))
    return withTimeout(runtime, arrived, settings.timeoutMs, 'A publish').catch(() => {})
  }

  #sendLater(send: () => Promise<void>): Promise<void> {
    return new Promise((resolve) => {
      const start = (): void => {
        if (this.#unsent.delete(start)) resolve(send())
      }
      this.#unsent.add(start)
      this.#host.runtime.setImmediate(start)
    })
  }
}
