import { Breaker } from '../../../shards/transport/breaker.ts'
import { Lru } from '../../../shards/util/lru.ts'
import { ABSENT, SETTLE_MS, type Tokens } from './epoch-tokens.ts'
import { ROOT_KEY } from './keys.ts'

export const MAX_REMEMBERED_TOKENS = 10_000

interface SeenToken {
  readonly token: string
  /** The isolate's moment by which the token was certainly in the store. */
  readonly moment: number
}

interface Recent {
  readonly token: string
  readonly atMs: number
}

interface Written extends SeenToken, Recent {
  /** The moment at which the token was drawn. */
  readonly drawnAt: number
}

/** What an isolate knows of the epochs beyond what the store shows it, which may be old. */
export class EpochMemory {
  readonly breaker = new Breaker()
  readonly #seen = new Lru<string, SeenToken>(MAX_REMEMBERED_TOKENS)
  readonly #written = new Lru<string, Written>(MAX_REMEMBERED_TOKENS, ({ token, moment, atMs }) => {
    if (this.#latestMs - atMs < SETTLE_MS)
      this.#dropped = { token: `${token}~${moment}`, atMs: this.#latestMs }
  })
  /**
   * Set when a recent write is dropped from `#written` for lack of room. It counts as a new token of the root key,
   * which ends every older entry, so the dropped write cannot be missed.
   */
  #dropped: Recent | undefined
  #latestMs = 0

  saw(key: string, token: string, moment: number): void {
    const last = this.#seen.get(key)
    // If the store has never shown the root, its absence may be lag. If it has, the store has lost its keys, and
    // this isolate's own token for the root is gone too.
    if (key === ROOT_KEY && token === ABSENT && last) this.#written.delete(key)
    if (token === ABSENT) this.#seen.delete(key)
    else if (last?.token !== token) this.#seen.set(key, { token, moment })
  }

  /**
   * Only for a token that the store has taken. If an entry were stamped with one still on its way, another
   * isolate's later token could be stored first and then overwritten, and the entry would survive that write.
   */
  wrote(key: string, written: Written): void {
    this.#latestMs = written.atMs
    // Replies can come out of order, and the token drawn last covers every write before it.
    if (written.drawnAt > (this.#written.get(key)?.drawnAt ?? 0)) this.#written.set(key, written)
  }

  /**
   * The token that the store shows, and the isolate's own recent one. Empty if the root key has yet to be created.
   */
  tokens(key: string, shown: string, nowMs: number): Tokens {
    const isLive = (recent: Recent | undefined): recent is Recent =>
      recent !== undefined && nowMs - recent.atMs < SETTLE_MS
    const own = this.#written.get(key)
    const tokens = key === ROOT_KEY && shown === ABSENT ? [] : [shown]
    if (isLive(own) && own.token !== shown) tokens.push(own.token)
    if (key === ROOT_KEY && tokens.length > 0 && isLive(this.#dropped)) tokens.push(this.#dropped.token)
    return tokens
  }

  knewBefore(key: string, token: string, moment: number): boolean {
    return [this.#seen.get(key), this.#written.get(key)].some(
      (known) => known?.token === token && known.moment < moment,
    )
  }
}
