import type { ClientShape } from '../../analysis/arguments/selection.ts'
import type { MakeDecimal } from '../../cache/state/codec.ts'
import { type Client, extensionsOf } from './client.ts'
import { databaseOf } from './driver-adapter.ts'

/** What makes one client answer differently from another of the same schema. */
export interface ClientTraits extends ClientShape {
  readonly makeDecimal: MakeDecimal
  /** Which database it is connected to, where its adapter shows that. The signature includes it. */
  readonly database: string
  readonly client: object
}

export function traitsOf(client: Client): ClientTraits {
  const { _globalOmit: omit, _extensions: list } = client
  const needs = extensionsOf(client)
    .map(({ result = {} }) =>
      Object.entries(result).map(([model, fields]) => [model, Object.entries(fields)]),
    )
    .filter((models) => models.length > 0)
  const refusesUndefined = client._previewFeatures?.includes('strictUndefinedChecks') ?? false
  const database = databaseOf(client)
  let Decimal: (new (digits: string) => unknown) | undefined
  return {
    // JSON leaves out the `compute` functions, which run after the cache.
    signature: database + (omit || needs.length > 0 ? JSON.stringify([omit, needs]) : ''),
    database,
    client,
    refusesUndefined,
    omitted: (model) => omit?.[model.charAt(0).toLowerCase() + model.slice(1)] ?? {},
    computed: (model) => (needs.length > 0 ? Object.values(list.getAllComputedFields(model) ?? {}) : []),
    makeDecimal(digits) {
      // The client's own class: a package can be loaded twice, and `instanceof Prisma.Decimal` must hold.
      Decimal ??= client._requestHandler.unpack({ zero: { $type: 'Decimal', value: '0' } }, [])
        .constructor as never
      return new (Decimal as new (digits: string) => unknown)(digits)
    },
  }
}
