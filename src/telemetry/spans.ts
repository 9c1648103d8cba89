import type { ReadEvent, WriteEvent } from './events.ts'

interface Span {
  readonly isTraced?: boolean
  setAttribute(key: string, value: string): unknown
}

/** The part of a Worker's `ctx.tracing` that is used. */
interface Tracing {
  enterSpan?<Result>(name: string, work: (span: Span) => Result): Result
}

/** Runs a read or a write in a span of its own, where the runtime traces. The span ends as the work settles. */
export function inSpan(
  executionCtx: object | undefined,
  kind: 'read' | 'write',
  { model, operation }: Pick<WriteEvent, 'model' | 'operation'>,
  work: (span?: Span) => Promise<unknown>,
): Promise<unknown> {
  const tracing = (executionCtx as { tracing?: Tracing } | undefined)?.tracing
  if (typeof tracing?.enterSpan !== 'function') return work()
  return tracing.enterSpan(`prisma-boost ${kind}`, (span) => {
    if (span.isTraced === false) return work()
    span.setAttribute('prisma_boost.model', model)
    span.setAttribute('prisma_boost.operation', operation)
    return work(span)
  })
}

export function describeRead(span: Span, { outcome, tier, reason }: ReadEvent): void {
  span.setAttribute('prisma_boost.outcome', outcome)
  span.setAttribute('prisma_boost.tier', tier)
  if (reason) span.setAttribute('prisma_boost.reason', reason)
}
