/** The shards trust what they are sent, so all of it is checked here. Limits leave room over a client's. */
import { MAX_SHARDS } from '../../shards/protocol/address.ts'
import { MAX_BODY_BYTES } from '../../shards/protocol/front-wire.ts'
import type { Layout } from '../../shards/protocol/layout.ts'
import type { Change, Range, Values, Watch } from '../../shards/protocol/matching.ts'
import {
  MAX_WAIT_MS,
  type RelayRequest,
  type TenantGroup,
  type WriteTask,
} from '../../shards/protocol/relay-wire.ts'
import { LEASE_MS } from '../../shards/protocol/timing.ts'
import {
  type Envelope,
  type Fill,
  type Hints,
  type Hold,
  type LayoutRequest,
  type Lead,
  type Lookup,
  MAX_FOLLOWERS,
  type Method,
  type RequestOf,
  type TrailReport,
} from '../../shards/protocol/wire.ts'
import { MAX_OVERRIDES } from '../../shards/routing/affinity.ts'
import { MAX_SPREAD } from '../../shards/routing/planner.ts'
import * as is from './validation.ts'

/** What a cached client may call. `purge` and `tenants` are only for the admin methods. */
export type ClientMethod = Exclude<Method, 'purge' | 'tenants'>

const MAX_KEYS = 256
const MAX_ITEMS = 16_384
const MAX_TEXT_LENGTH = 131_072
/** As JSON. A stored row holds 2 MB, and a character takes up to three bytes. */
const MAX_CHANGES_LENGTH = 600_000

type WireSchemas = { readonly [Name in ClientMethod]: is.Schema<RequestOf<Name>> } & {
  readonly relay: is.Schema<RelayRequest>
}

export function wireSchemas(): WireSchemas {
  const { fields, list, optional } = is
  const name = is.text(1024)
  const names = list(name, MAX_ITEMS)
  const key = is.text(MAX_TEXT_LENGTH, 1)
  const topics = optional(is.text(MAX_TEXT_LENGTH))
  const count = is.integer(0)
  // Half the safe range, so that the root can always pick a higher one.
  const version = is.integer(0, 2 ** 52)
  const position = is.tuple(count, name)
  const maybe = optional(is.flag())

  const values: is.Schema<Values> = list(is.tuple(name, names), MAX_ITEMS)
  const bound = is.nullable(is.rule<number>('a finite number or null', Number.isFinite))
  const watch = fields<Watch>({
    topic: name,
    side: is.oneOf('before', 'after', 'both'),
    where: values,
    ranges: optional(list(is.tuple<Range>(name, bound, bound), MAX_ITEMS)),
    fields: optional(names),
    updatesOnly: maybe,
  })
  const footprint = is.jsonText(list(watch, MAX_ITEMS), MAX_TEXT_LENGTH)
  const change = fields<Change>({
    topic: name,
    before: optional(values),
    after: optional(values),
    fields: optional(names),
  })
  const changes = is.refine(
    list(change, MAX_ITEMS),
    `must come to at most ${MAX_CHANGES_LENGTH} characters of JSON`,
    (all) => JSON.stringify(all).length <= MAX_CHANGES_LENGTH,
  )
  const lifeMs = optional(is.number(0))
  const hold = fields<Hold>({ id: name, sequence: count, label: name, changes, broadcast: is.flag(), lifeMs })

  const layout = is.refine(
    fields<Layout>({
      shards: is.shardCount(),
      overrides: list(is.tuple(name, is.integer(0, MAX_SHARDS - 1)), MAX_OVERRIDES),
      spread: list(name, MAX_SPREAD),
      version,
      configured: is.shardCount(),
      pinned: maybe,
      tenanted: maybe,
      enrolment: optional(name),
    }),
    'must not override a topic to a shard that it lacks',
    ({ shards, overrides }) => overrides.every(([, shard]) => shard < shards),
  )
  const envelope = {
    layout: version,
    mirror: optional(fields<NonNullable<Envelope['mirror']>>({ head: position, revision: position })),
    session: optional(name),
  }
  const lookup = fields<Lookup>({
    key,
    home: topics,
    have: optional(fields<NonNullable<Lookup['have']>>({ at: position, footprint })),
    reject: optional(name),
  })
  const fill = fields<Fill>({
    key,
    value: optional(
      fields<NonNullable<Fill['value']>>({
        id: name,
        at: position,
        footprint,
        bytes: is.rule('a Uint8Array', (value) => value instanceof Uint8Array),
        ttlMs: is.number(0),
      }),
    ),
  })
  const fills = is.refine(
    list(fill, MAX_KEYS),
    `must come to at most ${MAX_BODY_BYTES} bytes`,
    (all) => all.reduce((sum, { value }) => sum + (value?.bytes.length ?? 0), 0) <= MAX_BODY_BYTES,
  )
  const lead = is.tuple<Lead>(name, name)
  const hints = fields<Hints>({
    fills: optional(fills),
    renew: optional(list(key, MAX_KEYS)),
    ahead: optional(list(lookup, MAX_FOLLOWERS)),
    follow: optional(list(lead, MAX_FOLLOWERS)),
    isFinal: maybe,
    trails: optional(list(fields<TrailReport>({ lead, keys: list(name, MAX_FOLLOWERS) }), MAX_KEYS)),
  })

  return {
    read: fields<RequestOf<'read'>>({
      ...envelope,
      lookups: list(lookup, MAX_KEYS),
      caller: name,
      waitMs: optional(is.number(0, LEASE_MS)),
      again: maybe,
      hints: optional(hints),
    }),
    fill: fields<RequestOf<'fill'>>({ ...envelope, fills }),
    hold: fields<RequestOf<'hold'>>({ ...envelope, hold, shape: topics, renewal: maybe, lifeMs }),
    publish: fields<RequestOf<'publish'>>({
      ...envelope,
      id: name,
      label: name,
      changes,
      held: is.flag(),
      broadcast: is.flag(),
    }),
    layout: fields<LayoutRequest>({
      configured: optional(is.shardCount()),
      enrolment: optional(name),
      propose: optional(fields<NonNullable<LayoutRequest['propose']>>({ base: version, layout })),
    }),
    fence: fields<RequestOf<'fence'>>({ version }),
    activate: fields<RequestOf<'activate'>>({ layout, holds: list(hold, MAX_ITEMS) }),
    enrol: fields<RequestOf<'enrol'>>({ tenant: is.tenantId() }),
    traffic: fields<RequestOf<'traffic'>>({ windowMs: is.windowMs() }),
    relay: fields<RelayRequest>({
      // Tenants' traffic is for the admin token.
      task: fields<WriteTask>({
        kind: is.oneOf('hold', 'publish'),
        id: name,
        label: name,
        holds: count,
        lifeMs,
      }),
      groups: is.refine(
        list(
          fields<TenantGroup>({ tenants: list(is.tenantId(), MAX_ITEMS), changes, isHeld: is.flag() }),
          MAX_ITEMS,
        ),
        `must name at most ${MAX_ITEMS} tenants`,
        (all) => all.reduce((sum, { tenants }) => sum + tenants.length, 0) <= MAX_ITEMS,
      ),
      waitMs: is.number(0, MAX_WAIT_MS),
    }),
  }
}
