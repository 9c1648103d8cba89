import type { Accepted, Fill, Hints, Hold, Method, Position } from '../../shards/protocol/wire.ts'
import { Router } from '../../src/cache/coordinated/calls/router.ts'
import { CoordinatedAuthority } from '../../src/cache/coordinated/coordinated-authority.ts'
import type { PrivateContext } from '../../src/cache/state/context.ts'

interface Request {
  readonly hold?: Hold
  readonly fills?: readonly Fill[]
  readonly hints?: Hints
}

type Reply = Partial<Accepted> & { readonly tenants?: readonly string[] }

/** Breaks the protocol from outside, to show that the checker notices. Hooks return a replacement, or nothing. */
export interface Sabotage {
  request?(method: Method, request: Request, object: string): object | undefined
  reply?(method: Method, reply: Reply, object: string): object | undefined
  context?(context: PrivateContext): PrivateContext
  /** For a step that no message shows. Returns a function that puts it right again. */
  patch?(): () => void
}

const emptied = (request: Request) => ({ ...request, hold: { ...request.hold, changes: [] } })

export const SABOTAGES = {
  'no-holds': (): Sabotage => ({
    request: (method, request) => (method === 'hold' ? emptied(request) : undefined),
  }),

  /** A fill is stamped with the head as it stands when the query has returned. */
  'late-stamps': (): Sabotage => {
    const heads = new Map<string, Position>()
    return {
      reply: (_, reply, object) => {
        if (reply?.sync) heads.set(object, reply.sync.records.at(-1)?.at ?? reply.sync.from)
        return undefined
      },
      request: (_, request, object) => {
        const restamped = ({ key, value }: Fill) => ({
          key,
          value: value && { ...value, at: heads.get(object) },
        })
        const { hints } = request
        if (hints?.fills) return { ...request, hints: { ...hints, fills: hints.fills.map(restamped) } }
        return request.fills && { ...request, fills: request.fills.map(restamped) }
      },
    }
  },

  'no-broadcasts': (): Sabotage => ({
    reply: (_, reply) => reply?.tenants && { ...reply, tenants: [] },
  }),

  'no-handover': (): Sabotage => ({
    reply: (method) => (method === 'fence' ? { holds: [] } : undefined),
  }),

  /** A client goes on trusting its first check after the database has shown it something newer. */
  'no-check-after-miss': (): Sabotage => ({
    patch() {
      const { prototype } = CoordinatedAuthority
      const { sawDatabase } = prototype
      prototype.sawDatabase = () => undefined
      return () => Object.assign(prototype, { sawDatabase })
    },
  }),

  /** A function is stamped by the fewest shards, as a query is, though its reads may be judged by others. */
  'few-function-stamps': (): Sabotage => ({
    patch() {
      const { prototype } = Router
      const { targets } = prototype
      prototype.targets = function (read, entry) {
        return targets.call(this, { ...read, runsOnce: false }, entry)
      }
      return () => Object.assign(prototype, { targets })
    },
  }),

  /** A function that began before its lookup is stored, whatever was written in between. */
  'unchecked-early-functions': (): Sabotage => ({
    patch() {
      const { prototype } = CoordinatedAuthority
      const { checkpoint } = prototype
      prototype.checkpoint = function (read) {
        return read.runsOnce ? () => true : checkpoint.call(this, read)
      }
      return () => Object.assign(prototype, { checkpoint })
    },
  }),

  'no-users': (): Sabotage => ({
    context: (context) => ({ ...context, userId: undefined }),
  }),
}
