import { type BudgetMode, budgetMode, monthOf, type Notice } from '../../shards/protocol/ledger-wire.ts'
import { CacheError } from '../../shards/util/errors.ts'
import type { Billable } from '../adapters/adapter.ts'
import type { Host } from './telemetry-host.ts'

const MAX_ANNOUNCED = 16

/** One UTC month's spend, as far as this isolate knows it. */
export class Spend {
  month = ''
  endsAt = -Infinity
  /** The ledger's last total and what the isolate has spent since. */
  totalUsd = 0
  /** The ledger has answered in this month. */
  isShared = false
  readonly unreported = new Map<Billable, number>()
  unreportedUsd = 0
  /** Thresholds already announced, each with its budget. */
  announced: string[] = []
}

/** Keeps the isolate's {@link Spend} and judges it against one client's budget. */
export class Budget {
  readonly monthlyUsd: number | null
  readonly #host: Host
  readonly #spend: Spend

  constructor(host: Host, monthlyUsd: number | null, spend: Spend) {
    this.monthlyUsd = monthlyUsd
    this.#host = host
    this.#spend = spend
  }

  /** This month's spend. A clock that steps back does not reopen the month before. */
  get spend(): Spend {
    const spend = this.#spend
    const now = this.#host.runtime.now()
    if (now >= spend.endsAt) {
      const date = new Date(now)
      const endsAt = Date.UTC(date.getUTCFullYear(), date.getUTCMonth() + 1)
      Object.assign(spend, new Spend(), { month: monthOf(now), endsAt })
    }
    return spend
  }

  get mode(): BudgetMode {
    // `spend` reads the clock to notice a new month, and `#spend` does not. A new month can only lower the total, so
    // a total that is normal already needs no clock.
    if (budgetMode(this.#spend.totalUsd, this.monthlyUsd) === 'normal') return 'normal'
    return budgetMode(this.spend.totalUsd, this.monthlyUsd)
  }

  charge(kind: Billable, costUsd: number): void {
    const { spend } = this
    spend.totalUsd += costUsd
    spend.unreportedUsd += costUsd
    spend.unreported.set(kind, (spend.unreported.get(kind) ?? 0) + costUsd)
  }

  /** Tells `onError` of each threshold, once a month. */
  announce(notices: readonly Notice[], monthlyUsd = this.monthlyUsd): void {
    const spend = this.#spend
    for (const notice of notices) {
      const id = `${notice} ${monthlyUsd}`
      if (spend.announced.includes(id)) continue
      spend.announced = [...spend.announced, id].slice(-MAX_ANNOUNCED)
      const [code, share, effect] =
        notice === 'spent'
          ? (['BUDGET_EXCEEDED', 'all', 'Reads go to the database until the UTC month ends'] as const)
          : (['BUDGET_WARNING', '90%', 'It is epoch-only now, and at 100% reads go to the database'] as const)
      const message = `the cache has spent, by its estimate, ${share} of its $${monthlyUsd} budget for ${spend.month}. ${effect}. To allow more, raise budget.monthlyUsd or CF_MAX_MONTHLY_BUDGET_USD.`
      this.#host.report(new CacheError(code, message), 'budget')
    }
  }
}
