import type { ModelConfig } from '../../src/analysis/schema/config.ts'
import type { ReadEvent } from '../../src/telemetry/events.ts'
import { Answers } from './answers.ts'
import { Caller, type Client } from './caller.ts'
import { skipTime, skipToBeforeMidnight } from './clock.ts'
import { featuresOf } from './features.ts'
import type { Gate } from './gate.ts'
import { aroundMidnight, MOVED } from './generate/moving-dates.ts'
import type { PrismaNamespace } from './literals.ts'
import {
  type Actor,
  type Call,
  type Clock,
  count,
  type Difference,
  type Findings,
  type Step,
  type Write,
} from './steps.ts'
import type { Subject } from './subject.ts'

export interface Court {
  readonly models: readonly ModelConfig[]
  readonly Prisma: PrismaNamespace
  readonly subject: Subject
  /** On the database that the cache is in front of. It says what a read must return. */
  readonly plain: Client
  /** On the same database. It makes the writes that the cache does not see. */
  readonly writer: Client
  /** On a second database that is given the same writes. It says what a write must return and leave behind. */
  readonly twin: Client
  /** How much SQL the cached clients have sent. A hit is a read that sends none, whatever the cache reports. */
  statements(): number
  readonly gate: Gate
}

const NOT_FOUND = 'throws P2025'

/** Whose entry a read may be served. */
function audienceOf({ cache }: Call, { tenantId, userId }: Actor): string {
  return JSON.stringify({ public: [], tenant: [tenantId], user: [tenantId, userId] }[cache?.scope ?? 'user'])
}

const outcomeOf = (event: ReadEvent | undefined): string =>
  event ? `${event.outcome}: ${event.reason ?? event.tier}` : 'unreported'

function causeOf(event: ReadEvent | undefined): string {
  const eviction = event?.evictedBy
  if (!eviction) return String(event?.reason)
  return `${eviction.write} on ${eviction.model}${eviction.fields ? ` (${eviction.fields.join(', ')})` : ''}`
}

/** In a transaction, the arguments that a validation error quotes can include keys that the cache selected. */
const withoutQuotedArguments = (answer: string): string =>
  answer.replace(/(PrismaClientValidationError\) [^\n]*\n\n)\{\n.*?\n\}\n/gs, '$1')

/** Plays steps through the cache and through plain clients, and compares. It knows nothing of how the cache works. */
export class Judge {
  readonly findings: Findings = { counts: {}, losses: {}, features: {}, errors: {}, outcomes: {} }
  difference: Difference | undefined

  readonly #court: Court
  readonly #exact: Answers
  readonly #masked: Answers
  /** The ideal cache: the last answer to each read. */
  readonly #lastAnswers = new Map<string, string>()
  /** The plain client's answers, so that it is asked once for several readers. */
  readonly #sinceLastWrite = new Map<string, string>()
  /** The audiences that have been given each answer. */
  readonly #audiences = new Map<string, Set<string>>()
  readonly #lastReads = new Map<string, Call>()

  constructor(court: Court) {
    this.#court = court
    this.#exact = new Answers(court.models, court.Prisma, false)
    this.#masked = new Answers(court.models, court.Prisma, true)
  }

  async play(step: Step): Promise<void> {
    const { subject } = this.#court
    count(this.findings.counts, 'steps')
    if ('write' in step || 'outside' in step) this.#sinceLastWrite.clear()
    if ('clock' in step && step.clock) await this.#readByClock(step.read, step.clock, step.by)
    else if ('read' in step)
      await this.#read(step.read, step.by).then(() => this.#readInPair(step.read, step.by))
    else if ('parallel' in step) await this.#readTogether(step.parallel, step.by)
    else if ('write' in step && step.straddle) {
      const { read, late } = step.straddle
      await this.#court.gate.straddle(
        late,
        () => this.#readUnjudged(read, { ...step.by, isolate: 0 }),
        () => this.#write(step.write, step.by),
      )
      count(this.findings.counts, 'straddles')
    } else if ('write' in step) {
      const racer = { ...step.by, isolate: 0 }
      await Promise.all([
        ...(step.racing ?? []).map((call) => this.#readUnjudged(call, racer)),
        this.#write(step.write, step.by),
      ])
    } else if ('outside' in step) await this.#writeOutside(step)
    else await subject.reshard(step.reshard).then(() => count(this.findings.counts, 'reshards'))
    if ('lagging' in step) await subject.passLag()
    if (!('unsettled' in step)) await subject.settle()
    this.#compare('fault', '', subject.faults.join('\n'))
  }

  /** The cache must not have changed what the writes did. */
  async compareDatabases(): Promise<void> {
    const { models, plain, twin, Prisma } = this.#court
    for (const { name, relations } of models) {
      const links = relations.filter(({ joinTable }) => joinTable).map((relation) => [relation.name, true])
      const all = {
        model: name,
        operation: 'findMany',
        args: links.length > 0 ? { include: Object.fromEntries(links) } : {},
      }
      const dump = (client: Client) => new Caller(client, { Prisma, answers: this.#masked }).answer(all)
      this.#compare('write', `${name}: ${await dump(twin)}`, `${name}: ${await dump(plain)}`)
    }
  }

  async #read(call: Call, by: Actor): Promise<void> {
    const { subject, statements } = this.#court
    const { counts, losses, outcomes } = this.findings
    const before = statements()
    subject.lastRead = undefined
    const actual = await this.#answer(call, by)
    const expected = await this.#expected(call)
    this.#compare('read', expected, actual)
    count(outcomes, outcomeOf(subject.lastRead))

    const refused = expected.startsWith('throws') && !expected.startsWith(NOT_FOUND)
    const isHit = statements() === before && !refused
    const audiences = this.#audiences.get(`${call.model} ${expected}`)
    // Prisma answers some filters that nothing can match without asking the database.
    if (isHit && audiences?.has(audienceOf(call, by)) === false && subject.lastRead?.outcome === 'hit') {
      this.#compare('leak', 'a miss', `a hit on an entry that ${audienceOf(call, by)} never filled`)
    }
    const isRepeat = this.#remember(call, by, expected)
    if (isHit && !isRepeat && call.label === MOVED) count(counts, 'hitsOnNewBounds')
    if (!isRepeat || refused) return
    count(counts, 'idealHits')
    if (isHit) count(counts, 'hits')
    else count(losses, `${call.label ?? call.operation} <- ${causeOf(subject.lastRead)}`)
  }

  async #answer(call: Call, by: Actor): Promise<string> {
    const caller = this.#cached(by, this.#exact)
    return this.#court.subject.isMemoized
      ? String(await caller.answerMemoized([call], call.cache))
      : caller.answer(call)
  }

  /** One function makes the caller's last two reads, so that its entry must rest on both. */
  async #readInPair(call: Call, by: Actor): Promise<void> {
    const { subject } = this.#court
    const caller = audienceOf({ ...call, cache: undefined }, by)
    const previous = this.#lastReads.get(caller)
    this.#lastReads.set(caller, call)
    if (!subject.isMemoized || !previous) return
    const expected = [await this.#expected(previous), await this.#expected(call)]
    const actual = await this.#cached(by, this.#exact).answerMemoized([previous, call])
    this.#compare(
      'read',
      expected.find((answer) => answer.startsWith('throws')) ?? String(expected),
      String(actual),
    )
    this.#admit(previous, by, expected[0] as string)
    if (subject.lastRead?.outcome === 'hit') count(this.findings.counts, 'pairHits')
  }

  async #readByClock(read: Call, clock: Clock, by: Actor): Promise<void> {
    const key = `clock ${this.findings.counts.steps}`
    skipToBeforeMidnight(60_000)
    for (const call of aroundMidnight(read, clock)) {
      const expected = await this.#expected(call)
      this.#compare('read', expected, await this.#cached(by, this.#exact).answerUnder(key, call))
      this.#admit(call, by, expected)
      await this.#court.subject.settle()
      skipTime(120_000)
    }
  }

  async #readTogether(calls: readonly Call[], by: Actor): Promise<void> {
    const cached = this.#cached(by, this.#exact)
    const answers = await Promise.all(calls.map((call) => cached.answer(call)))
    // Prisma merges the findUnique calls of one tick, which changes some answers and the wording of "not found".
    // Which calls it merges depends on which miss, so either way is right.
    const merged = await Promise.all(calls.map((call) => this.#plain().answer(call)))
    for (const [index, call] of calls.entries()) {
      const expected = await this.#expected(call)
      const actual = answers[index] as string
      const isRight =
        actual === merged[index] || [actual, expected].every((text) => text.startsWith(NOT_FOUND))
      if (!isRight) this.#compare('read', expected, actual)
      this.#remember(call, by, expected)
    }
  }

  async #write(write: Write, by: Actor): Promise<void> {
    const { twin, Prisma } = this.#court
    const [actual, expected] = await Promise.all([
      this.#cached(by, this.#masked).answer(write),
      new Caller(twin, { Prisma, answers: this.#masked }).answer(write),
    ])
    const mayQuoteKeys = !('operation' in write) && this.#court.models.some((model) => model.tenantField)
    const comparable = mayQuoteKeys ? withoutQuotedArguments : String
    this.#compare('write', comparable(expected), comparable(actual))
    this.#tallyWrite(write, expected)
  }

  /** Capture must not change what a write does. */
  async #writeOutside({
    outside: write,
    early = [],
    removal,
    by,
  }: Extract<Step, { outside: Write }>): Promise<void> {
    const { subject, writer, twin, Prisma } = this.#court
    const peek = async (call: Call) => {
      await subject.passLag()
      await this.#peek(call, by)
    }
    const [actual, expected] = await Promise.all([
      new Caller(writer, { Prisma, answers: this.#masked, peek }).answer(write),
      new Caller(twin, { Prisma, answers: this.#masked }).answer(write),
    ])
    this.#compare('write', expected, actual)
    const answers = () => Promise.all(early.map((call) => this.#plain().answer(call)))
    const before = removal && (await answers())
    if (removal) await this.#write(removal, by)
    const after = removal && (await answers())
    for (const [index, call] of early.entries())
      await (before?.[index] === after?.[index] ? this.#readUnjudged(call, by) : this.#read(call, by))
    await subject.passLag()
    count(this.findings.counts, 'outsideWrites')
    this.#tallyWrite(write, expected)
  }

  /** A read that may answer as before a write or as after it. The reads that follow show what it stored. */
  async #readUnjudged(call: Call, by: Actor): Promise<void> {
    this.#admit(call, by, await this.#answer(call, by))
    count(this.findings.counts, 'racingReads')
  }

  async #peek(call: Call, by: Actor): Promise<void> {
    const actual = await this.#cached({ ...by, isolate: 0 }, this.#exact).answer(call)
    const expected = await this.#plain().answer(call)
    this.#compare('read', expected, actual)
    this.#remember(call, by, expected)
  }

  #tallyWrite(write: Write, answer: string): void {
    count(this.findings.counts, 'writes')
    if (answer.includes('throws')) count(this.findings.counts, 'failedWrites')
    this.#tally(write, answer)
  }

  /** Notes that this caller's audience may have filled an entry with the answer. */
  #admit(call: Call, by: Actor, answer: string): void {
    const entry = `${call.model} ${answer}`
    this.#audiences.set(entry, (this.#audiences.get(entry) ?? new Set<string>()).add(audienceOf(call, by)))
  }

  /** True if the answer is as it was the last time, so that an ideal cache would have had it. */
  #remember(call: Call, by: Actor, answer: string): boolean {
    const key = `${audienceOf(call, by)} ${JSON.stringify(call)}`
    const last = this.#lastAnswers.get(key)
    this.#lastAnswers.set(key, answer)
    this.#admit(call, by, answer)
    count(this.findings.counts, 'reads')
    if (last === undefined) this.#tally(call, answer)
    else if (last !== answer) count(this.findings.counts, 'changedAnswers')
    return last === answer
  }

  #tally(action: Write, answer: string): void {
    const code = /throws (\w+)/.exec(answer)?.[1]
    if (code) count(this.findings.errors, code)
    else for (const feature of featuresOf(action)) count(this.findings.features, feature)
  }

  async #expected(call: Call): Promise<string> {
    const key = JSON.stringify(call)
    const answer = this.#sinceLastWrite.get(key) ?? (await this.#plain().answer(call))
    this.#sinceLastWrite.set(key, answer)
    return answer
  }

  #plain(): Caller {
    return new Caller(this.#court.plain, { Prisma: this.#court.Prisma, answers: this.#exact })
  }

  #cached(by: Actor, answers: Answers): Caller {
    const { subject, writer, Prisma } = this.#court
    const peek = (call: Call) => this.#peek(call, by)
    const another = () => subject.request(by)
    return new Caller(another(), { Prisma, answers, cache: { plain: writer, another }, peek })
  }

  #compare(kind: Difference['kind'], expected: string, actual: string): void {
    if (expected !== actual) this.difference ??= { kind, expected, actual }
  }
}
