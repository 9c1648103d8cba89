import {
  budgetMode,
  type CostRow,
  type LedgerOverview,
  type LedgerReply,
  type LedgerReport,
  MAX_REPORT_ROWS,
  monthOf,
  type Notice,
  noticesOf,
  type OverviewRequest,
} from '../shards/ledger-wire.ts'
import type { Runtime } from '../shards/runtime.ts'
import { History, type Step } from './ledger-history.ts'
import { assertOverviewRequest, assertReport } from './ledger-input.ts'
import type { Store } from './store.ts'

/** The version of the stored format is part of every key. */
const PREFIX = 'ledger:1:'
const BOOK_KEY = `${PREFIX}book`
/** A repeat counts twice only after this many other isolates have reported since the original. */
const MAX_REPORTERS = 1024
const MAX_ANNOUNCERS = 16

/** All that a report changes, in one row, so that a report writes one. */
interface Book {
  month: string
  costs: CostRow[]
  budgetUsd: number | null
  /** Who was picked to announce each threshold of each budget. */
  announcers: [notice: Notice, budgetUsd: number | null, reporter: string][]
  /** The last report counted from each isolate, least recent first. */
  reporters: [reporter: string, sequence: number][]
  minute?: Step | undefined
  hour?: Step | undefined
}

/** The month's spend over all isolates, and the dashboard's figures. It keeps nothing in memory. */
export class Ledger {
  readonly #store: Store
  readonly #runtime: Runtime
  readonly #minutes: History
  readonly #hours: History

  constructor(store: Store, runtime: Runtime) {
    this.#store = store
    this.#runtime = runtime
    this.#minutes = new History(store, `${PREFIX}minute:`, 60_000, 60)
    this.#hours = new History(store, `${PREFIX}hour:`, 3_600_000, 7 * 24)
  }

  report(report: LedgerReport): LedgerReply {
    assertReport(report)
    const { reporter, sequence, budgetUsd } = report
    const now = this.#runtime.now()
    const book = this.#open(now)
    if (sequence > (book.reporters.find(([id]) => id === reporter)?.[1] ?? -1)) {
      book.reporters = book.reporters.filter(([id]) => id !== reporter).slice(1 - MAX_REPORTERS)
      book.reporters.push([reporter, sequence])
      if (report.month >= book.month) book.costs = addCosts([...book.costs, ...report.costs])
      book.budgetUsd = budgetUsd
      book.minute = this.#minutes.add(book.minute, report, now)
      book.hour = this.#hours.add(book.hour, report, now)
      // An isolate whose clock is in another month ignores the reply, so it would announce nothing.
      if (report.month === book.month) pickAnnouncer(book, report)
      this.#store.put(BOOK_KEY, JSON.stringify(book))
    }
    const notices = book.announcers
      .filter((entry) => entry[1] === budgetUsd && entry[2] === reporter)
      .map(([notice]) => notice)
    return { month: book.month, spentUsd: total(book), notices }
  }

  overview(request: OverviewRequest): LedgerOverview {
    assertOverviewRequest(request)
    const now = this.#runtime.now()
    const book = this.#open(now)
    const { month, costs, budgetUsd } = book
    const spentUsd = total(book)
    const history =
      request.windowMs <= this.#minutes.spanMs
        ? this.#minutes.read(book.minute, request.windowMs, now)
        : this.#hours.read(book.hour, request.windowMs, now)
    return { month, spentUsd, budgetUsd, mode: budgetMode(spentUsd, budgetUsd), costs, ...history }
  }

  #open(now: number): Book {
    const text = this.#store.get(BOOK_KEY)
    const blank = { month: monthOf(now), costs: [], announcers: [] }
    if (text === undefined) return { ...blank, budgetUsd: null, reporters: [] }
    const book = JSON.parse(text) as Book
    return book.month < blank.month ? { ...book, ...blank } : book
  }
}

const total = (book: Book): number => book.costs.reduce((sum, [, usd]) => sum + usd, 0)

function addCosts(rows: readonly CostRow[]): CostRow[] {
  const totals = new Map<string, number>()
  for (const [name, usd] of rows) {
    const kind = totals.has(name) || totals.size < MAX_REPORT_ROWS - 1 ? name : 'other'
    totals.set(kind, (totals.get(kind) ?? 0) + usd)
  }
  return [...totals]
}

function pickAnnouncer(book: Book, { reporter, budgetUsd }: LedgerReport): void {
  for (const notice of noticesOf(budgetMode(total(book), budgetUsd))) {
    if (book.announcers.some((entry) => entry[0] === notice && entry[1] === budgetUsd)) continue
    book.announcers = [...book.announcers.slice(1 - MAX_ANNOUNCERS), [notice, budgetUsd, reporter]]
  }
}
