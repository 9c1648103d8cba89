/**
 * Why a read went to the database, in words. `$explainCache`, `prisma-boost report` and the dashboard all read these
 * tables. `name` is what the reason is about, such as a field, or empty where that is not known.
 */

/** Why a read went to the database and could be stored. */
export type MissReason = 'cold' | 'invalidated' | 'expired' | 'forgotten' | 'corrupt'

/** Why a read went to the database and was not stored. */
export type BypassReason =
  | 'disabled'
  | 'model-not-cached'
  | 'no-key-field'
  | 'view'
  | 'raw'
  | 'transaction'
  | 'diverted'
  | 'unsupported'
  | 'too-large'
  | 'write-in-progress'
  | 'undelivered-invalidation'
  | 'unavailable'
  | 'context-error'
  | 'other-tenant'
  | 'no-tenant'
  | 'excluded'
  | 'budget'
  | 'call-limit'
  | 'never-repeats'
  | 'always-evicted'
  | 'always-too-large'
  | 'database-faster'
  | 'shadow'
  | 'verify'
  | 'unknown-table'
  | 'row-security'
  | 'unknown-policy'
  | 'catalogue'
  | 'wrote'
  | 'unfollowed-read'
  | 'narrower-scope'
  | 'unstorable'
  | 'credentials'
  | 'uncacheable-request'
  | 'uncacheable-response'

interface Wording {
  why(name: string): string
  /** Absent where there is nothing to mend. */
  fix?(name: string): string
}

const quoted = (name: string, otherwise: string): string => (name ? `\`${name}\`` : otherwise)

const readLess = (): string => 'Raise `maxValueBytes`, or read less with `select` or `take`.'

const MISSES = {
  cold: {
    why: () => 'Nothing was stored yet for these arguments and this caller.',
    fix: () =>
      'If different users ask the same and get the same rows, share their entries with a wider `scope`.',
  },
  invalidated: {
    why: () => 'A write evicted it.',
    fix: () => '`select` fewer fields, and leave out counters and `updatedAt`.',
  },
  expired: {
    why: () => "Its entry was older than its TTL, or a date in its filter had passed a row's.",
    fix: () => 'Raise `defaultTTL`, or the `ttl` of this query. Writes evict it either way.',
  },
  forgotten: { why: () => 'Its entry was older than the changes that the coordinator remembers.' },
  corrupt: { why: () => 'Its stored entry was damaged.' },
} satisfies Record<MissReason, Wording>

const BYPASSES = {
  disabled: {
    why: () => 'The query has `cache: false`, its TTL is 0, or the cache has `enabled: false`.',
    fix: () => 'Remove that setting if the query should be cached.',
  },
  'model-not-cached': {
    why: () => 'The model is not in the `models` option.',
    fix: (name) => `Add ${quoted(name, 'the model')} to \`models\`.`,
  },
  'no-key-field': {
    why: () => "The query does not filter on the model's `cacheKeyField`.",
    fix: (name) => `List ${quoted(name, 'the model')} in \`models\` with no \`cacheKeyField\`.`,
  },
  view: {
    why: () => 'It reads a view that is not declared in the `views` option.',
    fix: (name) => `In \`views\`, list the models that ${quoted(name, 'the view')} reads.`,
  },
  raw: {
    why: () => 'Raw SQL is cached only on request.',
    fix: () => 'Run it with `$queryRawCached`.',
  },
  transaction: {
    why: () => 'It is inside a transaction.',
    fix: () => 'If the transaction only reads, and needs no snapshot, use `Promise.all` in its place.',
  },
  diverted: {
    why: () => 'Another extension answered it.',
    fix: () => 'Have that extension pass the query on with `query(args)`.',
  },
  unsupported: {
    why: () => 'Its arguments are too large, or hold something that the cache does not know.',
    fix: () => 'Keep the arguments under 64 KB, and run `prisma generate` after each change to the schema.',
  },
  'too-large': { why: () => 'Its answer is larger than `maxValueBytes`.', fix: readLess },
  'write-in-progress': {
    why: () => 'A write that may change the answer had not finished.',
    fix: () => 'Keep transactions short.',
  },
  'undelivered-invalidation': {
    why: () => "An earlier write's changes have yet to reach the coordinator.",
    fix: () => 'Log `onError`, which says why.',
  },
  unavailable: {
    why: () => "The coordinator, the adapter or capture's log could not be reached.",
    fix: () => 'Log `onError`, which says which and why.',
  },
  'context-error': {
    why: () => '`getPrivateContext` failed.',
    fix: () => 'Log `onError`, which has its error.',
  },
  'other-tenant': {
    why: () =>
      'It may read rows of other tenants than its own, and `contextFreeReads` is "bypass" or `trustTenantContext` is on.',
    fix: () => "Filter each of its models on the tenant field, with the context's tenant.",
  },
  'no-tenant': {
    why: () => 'It reads tenant-owned models with no tenant, and `contextFreeReads` is "bypass".',
    fix: () => 'Return a `tenantId` from `getPrivateContext`, or set `contextFreeReads` to "cache".',
  },
  excluded: {
    why: (name) => `It returns or filters on ${quoted(name, 'something')}, in the generator's \`exclude\`.`,
    fix: (name) =>
      name.includes('.')
        ? `Leave out \`${name}\` with \`omit\`, or move it from \`exclude\` to \`memoryOnly\`.`
        : `Move ${quoted(name, 'it')} from \`exclude\` to \`memoryOnly\`, and turn on \`capture\` if anything else writes it.`,
  },
  'unknown-table': {
    why: (name) => `Its SQL reads ${quoted(name, 'something')}, which is not a table of the schema.`,
    fix: () =>
      'Add the table or view to the schema. For a function, list the models that it reads in `models`.',
  },
  'row-security': {
    why: (name) =>
      `${quoted(name, 'A table')} has row-level security, and the entry would belong to no caller.`,
    fix: () => 'Return a `userId` or `tenantId` from `getPrivateContext`, and keep the default `scope`.',
  },
  'unknown-policy': {
    why: (name) =>
      `A policy on ${quoted(name, 'a table')} uses the clock, a function that is not plain SQL, or a table that the cache does not follow. Or the connection's role may be switched.`,
    fix: () =>
      'Write its functions with `LANGUAGE sql`, and add the tables that it reads to the schema. Log in as the role, with no connect hook or wrapped adapter.',
  },
  catalogue: {
    why: () => "The isolate had yet to learn of PostgreSQL's policies, or could not ask for them.",
  },
  wrote: {
    why: (name) => `The client ran ${quoted(name, 'a write')} while the function did.`,
    fix: () => 'Make the write before or after the function.',
  },
  'unfollowed-read': {
    why: (name) =>
      `A read that was made while the function ran could not be followed${name ? ` (${name})` : ''}.`,
    fix: (name) =>
      name?.endsWith('nodejs_compat')
        ? "Add `nodejs_compat` to the Worker's `compatibility_flags`."
        : 'Mend that read, or make it outside the function and put its result in the key.',
  },
  'narrower-scope': {
    why: () =>
      'The function made a read that belongs to a tenant or a user with whom its result would not stay.',
    fix: () => "Give its reads the function's `scope` with `$cache`, and each request a client of its own.",
  },
  unstorable: {
    why: (name) => `Its result holds ${name || 'something that cannot be stored'}.`,
    fix: () => 'Return only plain objects, arrays, primitives, Date, Decimal and Uint8Array.',
  },
  credentials: {
    why: () => 'The request has `Cookie` or `Authorization`, and nothing says who may share its response.',
    fix: () =>
      "Return a `userId` from `getPrivateContext`, or pass `scope: 'public'` if all get the same page.",
  },
  'uncacheable-request': {
    why: (name) => `The request has ${quoted(name, 'a header that only the app can answer')}.`,
  },
  'uncacheable-response': {
    why: (name) => `A shared cache may not store the response${name ? `, which has ${name}` : ''}.`,
    fix: () => 'Leave that out of pages that should be cached, or add it after `$cacheResponse`.',
  },
  budget: {
    why: () => "The month's budget is spent.",
    fix: () => 'Raise `budget.monthlyUsd`.',
  },
  'call-limit': {
    why: () => 'This invocation is near its limit of subrequests, and the rest are kept for writes.',
    fix: () => 'On the Paid plan, raise `subrequestLimit` to 10,000.',
  },
  'never-repeats': {
    why: () => 'Queries of this shape have not been repeated lately with the same arguments and caller.',
    fix: MISSES.cold.fix,
  },
  'always-evicted': {
    why: () => 'Queries of this shape have lately been evicted by a write before they were read again.',
    fix: MISSES.invalidated.fix,
  },
  'always-too-large': {
    why: () => 'Answers to queries of this shape have lately been larger than `maxValueBytes`.',
    fix: readLess,
  },
  'database-faster': {
    why: () => 'The database answered before the coordinator did.',
    fix: () => 'Bring the coordinator nearer with `locationHint`, or set `learn: false` to wait for it.',
  },
  shadow: {
    why: () => 'The `shadow` option withholds every hit.',
    fix: () => 'Remove `shadow` once its checks show no wrong entry.',
  },
  verify: {
    why: () => '`verify` ran a function again, and the reads of such a run are not stored.',
    fix: () => 'Lower `verify` if there are many.',
  },
} satisfies Record<BypassReason, Wording>

/** Any text is taken for a reason, since a Worker may be newer than the front that shows its report. */
export function wordsFor(reason: string, name = ''): { readonly why: string; readonly fix?: string } {
  const known: Readonly<Record<string, Wording>> = { ...MISSES, ...BYPASSES }
  const wording = Object.hasOwn(known, reason) ? known[reason] : undefined
  if (!wording) return { why: `A newer prisma-boost gave the reason \`${reason}\`.` }
  return { why: wording.why(name), ...(wording.fix && { fix: wording.fix(name) }) }
}
