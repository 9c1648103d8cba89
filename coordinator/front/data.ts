import { RpcTarget } from 'cloudflare:workers'
import {
  type Address,
  DEFAULT_SPACE,
  isTenantId,
  LEDGER_SPACE,
  MAX_SHARDS,
  PUBLIC_SPACE,
} from '../../shards/protocol/address.ts'
import { CAPTURE_SPACE } from '../../shards/protocol/capture-wire.ts'
import type { FrontData } from '../../shards/protocol/front-wire.ts'
import type { LedgerReport } from '../../shards/protocol/ledger-wire.ts'
import { RELAY_SPACE } from '../../shards/protocol/relay-wire.ts'
import { CacheError } from '../../shards/util/errors.ts'
import { assertReport } from '../ledger-input.ts'
import { captureSchemas } from './capture-schemas.ts'
import type { FrontSettings } from './env.ts'
import { objectError } from './object-error.ts'
import * as is from './validation.ts'
import { wireSchemas } from './wire-schemas.ts'

type Methods = Readonly<Record<string, is.Schema<unknown>>>

interface Schemas {
  readonly address: is.Schema<Address>
  readonly shard: Methods
  /** By space, for the objects that are no shards. */
  readonly others: ReadonlyMap<string, Methods>
}

const FOR_SHARD_ZERO: readonly unknown[] = ['layout', 'enrol', 'report', 'relay']

// Built on first use, so that a bundle without the front can drop all of it.
let schemas: Schemas | undefined

/** What the client token allows: checked calls, forwarded to the objects that a binding would reach. */
export class Data extends RpcTarget implements FrontData {
  readonly #settings: FrontSettings

  constructor(settings: FrontSettings) {
    super()
    this.#settings = settings
  }

  async call(address: unknown, method: unknown, request: unknown): Promise<unknown> {
    schemas ??= buildSchemas()
    const target = is.parse(schemas.address, address, 'address')
    if (method === 'purge' || method === 'tenants') {
      throw new CacheError('UNAUTHORIZED', `${method} is for the admin calls purgeTenant and tenantStats.`)
    }
    const methods = schemas.others.get(target.space) ?? schemas.shard
    const schema = typeof method === 'string' && Object.hasOwn(methods, method) ? methods[method] : undefined
    if (!schema) throw invalid(`method must be one of ${Object.keys(methods).join(', ')}`)
    if (target.shard !== 0 && FOR_SHARD_ZERO.includes(method)) {
      throw invalid(`address.shard must be 0 for ${method}`)
    }
    if (method === 'enrol' && target.space !== DEFAULT_SPACE) {
      throw invalid(`address.space must be ${DEFAULT_SPACE} for enrol`)
    }
    const checked = is.parse(schema, request, 'request')
    try {
      return await this.#settings.call(target, method as string, checked)
    } catch (error) {
      throw objectError(error)
    }
  }
}

function buildSchemas(): Schemas {
  const { relay, ...shard } = wireSchemas()
  const others = new Map<string, Methods>([
    [LEDGER_SPACE, { report: is.converted(reportOf) }],
    [CAPTURE_SPACE, captureSchemas()],
    [RELAY_SPACE, { relay }],
  ])
  const reserved: readonly unknown[] = [DEFAULT_SPACE, PUBLIC_SPACE, ...others.keys()]
  return {
    address: is.fields<Address>({
      namespace: is.namespace(),
      space: is.rule(
        `a tenant id or one of ${reserved.join(', ')}`,
        (space) => isTenantId(space) || reserved.includes(space),
      ),
      shard: is.integer(0, MAX_SHARDS - 1),
    }),
    shard,
    others,
  }
}

function reportOf(request: unknown): LedgerReport {
  assertReport(request)
  const { reporter, sequence, month, budgetUsd, costs, reads, evictions, checks, queries, latest } = request
  return { reporter, sequence, month, budgetUsd, costs, reads, evictions, checks, queries, latest }
}

const invalid = (fault: string): CacheError => new CacheError('INVALID_ARGUMENT', `${fault}.`)
